import pickle

import numpy as np
import pytest

from jacsketch_sparse import fit_sparse
from jacsketch_sparse._solvers.earlier import Earlier
from support.data import KINDS, fit_and_check, loss_of, make


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("problem", [{}, {"l1": 1e-4}], ids=str)
def test_more_rows_and_columns(kind, stored, problem):
    X, y = make(kind, 3000, 600)
    problem = {"loss": loss_of(kind), **problem}
    earlier = fit_sparse(X[:2970, :598], y[:2970], **problem)
    earlier = pickle.loads(pickle.dumps(earlier)) if stored else earlier
    refit = fit_and_check(X, y, {"warm_start": earlier}, **problem)
    assert "l1" in problem or refit.n_epochs < fit_sparse(X, y, **problem).n_epochs


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("old", [[0, 3], [1, 2], [0, 2, 3]])
def test_more_classes_reuse_the_table(loss, old, monkeypatch):
    X, y = make("multinomial")
    order = np.argsort(~np.isin(y, old), kind="stable")
    X, y, n = X[order], y[order], np.isin(y, old).sum()
    earlier, tables, table = fit_sparse(X[:n], y[:n], loss=loss), [], Earlier.table
    monkeypatch.setattr(Earlier, "table", lambda *a: tables.append(table(*a)) or tables[-1])
    refit = fit_sparse(X, y, loss=loss, warm_start=earlier)
    assert tables
    assert all(each[:n].any() and not each[n:].any() for each in tables)
    assert refit.converged
    assert 0 <= refit.objective - fit_sparse(X, y, loss=loss, tol=1e-12).objective <= refit.gap


def test_more_labels_and_shuffled_rows():
    X, y = make("multinomial")
    Y = 1 * (y[:, None] == np.arange(4))
    earlier = fit_sparse(X[:150], Y[:150, :2])
    for rows in (slice(None), slice(None, None, -1)):
        refit = fit_sparse(X[rows], Y[rows], warm_start=earlier)
        assert refit.objective == pytest.approx(fit_sparse(X, Y).objective, rel=1e-6)
