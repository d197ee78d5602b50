"""Store all that a user can store, with the installed release: python store.py NEW_FOLDER.

The tests open each such folder in every later release.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from jacsketch_sparse import disk, estimators, fit_sparse, jacsketch, sketches

folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
dense = rng.random((40, 6)) * (rng.random((40, 6)) < 0.6)
X = sparse.csr_matrix(dense[:, ::-1])
X = sparse.csr_matrix((X.data, 5 - X.indices, X.indptr), X.shape)  # with unsorted rows
y = dense[:, :3].argmax(axis=1)
targets = {
    "binary": y == 1,
    "classes": np.array(["a", "b", "c"])[y],
    "labels": y[:, None] == np.arange(3),
    "real": dense @ np.arange(6),
}
models = {
    "binary": fit_sparse(X, targets["binary"], l1=0.01),
    "classes": fit_sparse(X, targets["classes"]),
    "labels": fit_sparse(X, targets["labels"], loss="squared_hinge"),
    "real": fit_sparse(X, targets["real"], loss="squared"),
}
fitted = {
    "classes": estimators.JacSketchClassifier(warm_start=True),
    "binary": estimators.JacSketchClassifierCV(Cs=3, cv=2),
    "real": estimators.JacSketchRegressor(l1_ratio=0.5),
}
expected = {"X": dense}
for name, model in models.items():
    model.save(folder / f"{name}.jacsketch")
    expected |= {f"y_{name}": targets[name], f"result_{name}": model.decision_function(X)}
for name, estimator in fitted.items():
    expected[f"estimator_{name}"] = estimator.fit(X, targets[name]).predict(X)
others = [
    sketches.Finite([np.eye(2)]),
    jacsketch([lambda x: x], [1.0], step_size=0.5, n_steps=2),
]
for name, value in {"results": models, "estimators": fitted, "others": others}.items():
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))
disk.write_csr(folder / "matrix", [X])
np.savez(folder / "expected.npz", **expected)
