from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

from jacsketch_sparse import fit_sparse
from jacsketch_sparse._solvers import selection
from support.data import KINDS, fit_and_check, loss_of, make
from support.reference import Reference


def assert_stationary(X, y, method, **problem):
    fit = fit_sparse(X, y, method=method, tol=1e-12, max_epochs=10**6, **problem)
    reference = Reference(X, y, **problem)
    assert reference.violation(reference.model(fit)) < 2e-6
    return fit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["auto", "saga"])
@pytest.mark.parametrize("l1_ratio", [0, 0.01, 0.5, 0.99, 1])
def test_optimality_conditions_and_exact_zeros(kind, method, l1_ratio):
    penalty = {"l1": 0.005 * l1_ratio, "l2": 0.005 * (1 - l1_ratio)}
    fit = assert_stationary(*make(kind), method, loss=loss_of(kind), **penalty)
    assert fit.coef.any()
    assert l1_ratio < 0.5 or not fit.coef.all()


@settings(max_examples=150)
@given(
    st.sampled_from(KINDS),
    st.sampled_from(["auto", "saga"]),
    st.sampled_from([0, 0.1, 0.5, 0.9, 1]),
    st.integers(2, 12),
    st.integers(1, 8),
    st.integers(0, 9999),
    st.booleans(),
)
def test_tiny_problems(kind, method, l1_ratio, n, d, seed, fit_intercept):
    penalty = {"l1": 0.03 * l1_ratio, "l2": 0.03 * (1 - l1_ratio)}
    X, y = make(kind, n, d, seed)
    assert_stationary(X, y, method, loss=loss_of(kind), fit_intercept=fit_intercept, **penalty)


@pytest.mark.parametrize("l1_ratio", [0.3, 1])
@pytest.mark.parametrize("method", ["auto", "saga"])
def test_agrees_with_coordinate_descent(l1_ratio, method):
    X, y = make("squared")
    peer = ElasticNet(0.004, l1_ratio=l1_ratio, tol=1e-13, max_iter=10**5).fit(X, y)
    penalty = {"l1": 0.004 * l1_ratio, "l2": 0.004 * (1 - l1_ratio)}
    fit = fit_sparse(X, y, loss="squared", method=method, tol=1e-13, **penalty)
    np.testing.assert_allclose(fit.coef, peer.coef_, atol=1e-5)
    np.testing.assert_array_equal(fit.coef == 0, peer.coef_ == 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_column_that_matters_only_later_joins_the_working_set(kind):
    X, y = make(kind, n=300, d=500)
    fit = fit_and_check(X, y, loss=loss_of(kind), l1=0.001)
    reference = Reference(X, y, loss=loss_of(kind), l1=0.001)
    assert reference.violation(reference.model(fit)) < 1e-4


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_finisher_on_a_table_that_numpy_updates_in_place(fit_intercept):
    """NumPy reuses a temporary of over 256 kB, and with it the order of its axes."""
    X, y = make("multinomial", n=9000, d=20)
    problem = {"l1": 1e-3, "fit_intercept": fit_intercept}
    with patch.object(selection, "suits_loop", return_value=False):
        fit = fit_sparse(X, y, tol=1e-11, **problem)
    reference = Reference(X, y, loss="logistic", **problem)
    assert fit.info["solver"] == "newton"
    assert reference.violation(reference.model(fit)) < 2e-6
