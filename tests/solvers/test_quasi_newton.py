import numpy as np
import pytest

from jacsketch_sparse import fit_path, fit_sparse, l1_grid
from jacsketch_sparse._solvers import catalyst, quasi_newton
from support.data import assert_optimal, make


@pytest.mark.parametrize("loss", ["logistic", "squared", "squared_hinge"])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("l2", [0, 1e-3])
def test_passes_alone_walk_a_tall_path(loss, fit_intercept, l2, monkeypatch):
    X, y = make(loss, n=1500, d=30)
    problem = {"loss": loss, "fit_intercept": fit_intercept, "sample_weight": np.arange(1500) % 3}
    grid = l1_grid(X, y, n_points=6, ratio=0.05, **problem)[1:]
    start = fit_sparse(X, y, l1=1.3 * grid[0], l2=l2, **problem)
    monkeypatch.setattr(catalyst, "run_sdca", None)
    for fit in fit_path(X, y, l1=grid, l2=l2, warm_start=start, **problem):
        assert_optimal(fit, X, y, l1=fit.l1, l2=l2, **problem)


def test_stochastic_epochs_take_over_from_passes_that_stall(monkeypatch):
    X, y = make(n=1500, d=30)
    start = fit_sparse(X, y, l1=0.01)
    monkeypatch.setattr(quasi_newton.OWLQN, "_direction", lambda _, steepest: 0 * steepest)
    fit = fit_sparse(X, y, l1=0.001, warm_start=start)
    assert_optimal(fit, X, y, l1=0.001)
    assert quasi_newton._PATIENCE < fit.n_epochs < 50
