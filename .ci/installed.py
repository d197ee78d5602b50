"""Fit with the installed wheel, in an environment that has none of the extras."""

from importlib.resources import files

from scipy import sparse

import jacsketch_sparse

package = files(jacsketch_sparse)
assert "site-packages" in str(package)
assert (package / "py.typed").is_file()
assert (package / "_kernels" / "sdca.pyi").is_file()

X = sparse.random(500, 50, density=0.2, format="csr", random_state=0)
y = X[:, 0].toarray() > 0
fit = jacsketch_sparse.fit_sparse(X, y, l2=1e-5, progress=True)
assert fit.converged
assert (fit.predict(X) == y.ravel()).mean() > 0.95
print(fit)
