"""Input that is awkward but valid. It must simply work."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from jacsketch_sparse import ConvergenceWarning, fit_sparse
from jacsketch_sparse._data.dataset import Dataset
from support.data import KINDS, assert_same_model, fit_and_check, loss_of, make
from support.reference import Reference

every_kind = pytest.mark.parametrize("kind", KINDS)
with_and_without_l1 = pytest.mark.parametrize("l1", [0, 0.002])


@every_kind
def test_a_few_heavy_weights(kind):
    X, y = make(kind)
    weights = np.where(np.arange(200) % 40 == 0, 1000.0, 1)
    assert fit_and_check(X, y, loss=loss_of(kind), sample_weight=weights).n_epochs <= 50


@every_kind
@pytest.mark.parametrize("options", [{}, {"l1": 0.002}, {"method": "saga"}], ids=str)
@pytest.mark.parametrize("huge", [1e12, 1e300])
def test_integer_weights_repeat_and_delete_rows(kind, options, huge):
    X, y = make(kind)
    weights = np.arange(200) % 5
    X = sparse.diags(np.where(weights, 1, huge)) @ X
    rows = np.repeat(np.arange(200), weights)
    options = {"loss": loss_of(kind), "tol": 1e-13, **options}
    weighted = fit_sparse(X, y, sample_weight=weights, **options)
    repeated = fit_sparse(X[rows], y[rows], **options)
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-12)
    if "l1" not in options:
        assert_same_model(weighted, repeated, 1e-5)


@every_kind
@with_and_without_l1
@pytest.mark.parametrize("row", [3, 17])
def test_one_enormous_row(kind, l1, row):
    X, y = make(kind)
    X = sparse.diags(np.where(np.arange(200) == row, 1e4, 1)) @ X
    fit_and_check(X, y, loss=loss_of(kind), l1=l1)


@every_kind
@with_and_without_l1
@pytest.mark.parametrize("spread", [1, 30_000])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_column_near_100000(kind, l1, spread, fit_intercept):
    X, y = make(kind)
    column = 1e5 + spread * np.random.default_rng(0).standard_normal((200, 1))
    X = sparse.hstack([X, column], "csr")
    fit_and_check(X, y, loss=loss_of(kind), l1=l1, fit_intercept=fit_intercept)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_length_and_a_year_beside_text_take_few_epochs(fit_intercept):
    X, y = make(n=3000, d=2000)
    rng = np.random.default_rng(0)
    extra = np.column_stack([rng.lognormal(6, 0.8, 3000), rng.integers(1990, 2025, 3000)])
    fit = fit_sparse(sparse.hstack([X, extra], "csr"), y, fit_intercept=fit_intercept)
    assert fit.converged
    assert fit.n_epochs <= 60
    assert fit.objective <= fit_sparse(X, y, fit_intercept=fit_intercept).objective


@pytest.mark.parametrize("method", ["auto", "saga"])
@pytest.mark.parametrize("penalty", [{"l1": 1.0}, {"l1": 1.0, "l2": 1.0}, {"l2": 1e12}], ids=str)
def test_a_penalty_that_zeroes_everything_leaves_the_log_odds(method, penalty):
    fit = fit_sparse(make()[0], np.arange(200) < 10, method=method, tol=1e-12, **penalty)
    assert fit.intercept == pytest.approx(np.log(5 / 95), abs=1e-5)
    assert np.abs(fit.coef).max() <= (0 if "l1" in penalty else 1e-12)


@with_and_without_l1
@pytest.mark.parametrize("method", ["auto", "saga"])
def test_shifted_targets_move_only_the_intercept(l1, method):
    X, y = make("squared")
    fit, shifted = (fit_sparse(X, t, loss="squared", l1=l1, method=method) for t in (y, y + 1000))
    np.testing.assert_allclose(shifted.coef, fit.coef, atol=1e-9)
    assert shifted.intercept - fit.intercept == pytest.approx(1000, abs=1e-9)


DEGENERATE = {
    "empty rows and columns": lambda X, y: (
        X * (np.arange(200) % 3 > 0)[:, None] * (np.arange(40) % 2),
        y,
    ),
    "all zero": lambda X, y: (0 * X, y),
    "one feature": lambda X, y: (X[:, :1], y),
    "two rows": lambda X, y: (X[:2], y[:2]),
}


@every_kind
@pytest.mark.parametrize("shape", DEGENERATE)
@pytest.mark.parametrize("method", ["auto", "saga"])
@with_and_without_l1
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_degenerate_shapes(kind, shape, method, l1, fit_intercept):
    X, y = make(kind)
    X, y = DEGENERATE[shape](X.toarray(), y)
    problem = {"loss": loss_of(kind), "l1": 10 * l1, "fit_intercept": fit_intercept}
    fit_and_check(sparse.csr_matrix(X), y, {"method": method, "max_epochs": 10**5}, **problem)


@every_kind
@pytest.mark.parametrize("l2", [0, 1e-14])
@pytest.mark.parametrize("method", ["auto", "saga"])
def test_separable_data_and_exact_fits_end_truthfully(kind, l2, method):
    X, y = make(kind, n=40)
    X = sparse.hstack([X, sparse.eye(40)], "csr")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = fit_sparse(X, y, loss=loss_of(kind), l2=l2, method=method, max_epochs=300)
    assert [w.category for w in caught] == [ConvergenceWarning] * (not fit.converged)
    assert np.isfinite(fit.coef).all()
    reference = Reference(X, y, loss=loss_of(kind), l2=l2)
    if fit.converged and l2:
        assert fit.objective <= reference.optimum(fit) * (1 + 1e-6)
    elif fit.converged:
        assert reference.violation(reference.model(fit)) < 1e-5


def test_constant_targets_have_objective_zero():
    fit = fit_sparse(make()[0], np.full(200, 0.1), loss="squared")
    assert (fit.converged, fit.objective, fit.intercept, fit.coef.any()) == (True, 0, 0.1, False)


def rebuilt(X, data=None, indices=None, indptr=None):
    """Bypass SciPy's constructor, which would tidy the arrays."""
    out = sparse.csr_matrix(X.shape)
    out.data = X.data.copy() if data is None else data
    out.indices = X.indices.copy() if indices is None else indices
    out.indptr = X.indptr.copy() if indptr is None else indptr
    return out


def unsorted(X):
    order = np.lexsort((-X.indices, X.tocoo().row))
    return rebuilt(X, X.data[order], X.indices[order])


def with_stored_zeros(X):
    out = sparse.csr_matrix(np.ones(X.shape))
    out.data[:] = X.toarray().ravel()
    return out


FORMS = {
    "unsorted": unsorted,
    "duplicates": lambda X: rebuilt(
        X, np.repeat(X.data / 2, 2), np.repeat(X.indices, 2), 2 * X.indptr
    ),
    "stored zeros": with_stored_zeros,
    "big-endian": lambda X: rebuilt(
        X, X.data.astype(">f8"), X.indices.astype(">i4"), X.indptr.astype(">i4")
    ),
    "strided": lambda X: rebuilt(X, np.repeat(X.data, 2)[::2], np.repeat(X.indices, 2)[::2]),
    "spare room": lambda X: rebuilt(X, np.append(X.data, np.nan), np.append(X.indices, -1)),
    **{
        t: lambda X, t=t: rebuilt(X, X.data.astype(t))
        for t in ("bool", "i1", "u8", "f2", "f4", "g")
    },
    **{f: lambda X, f=f: X.asformat(f) for f in ("csc", "coo", "lil", "dok", "bsr")},
    "csr_array": sparse.csr_array,
    "dense": lambda X: X.toarray(),
    "fortran": lambda X: np.asfortranarray(X.toarray()),
    "lists": lambda X: X.toarray().tolist(),
    "frame": lambda X: pd.DataFrame(X.toarray()),
    "nullable frame": lambda X: pd.DataFrame(X.toarray()).astype("Int64"),
    "sparse frame": lambda X: pd.DataFrame(X.toarray()).astype(pd.SparseDtype(float, 0)),
    "scipy frame": pd.DataFrame.sparse.from_spmatrix,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_matrix_gives_the_same_model(form):
    X, y = make()
    X.data[:] = 1
    expected, given = fit_sparse(X, y, tol=1e-13), FORMS[form](X)
    fit = fit_sparse(given, y, tol=1e-13)
    assert_same_model(fit, expected, 1e-5)
    np.testing.assert_allclose(fit.decision_function(given), X @ fit.coef + fit.intercept)


@pytest.mark.parametrize("values", ["f4", "f8"])
@pytest.mark.parametrize("index", ["i4", "i8"])
@pytest.mark.parametrize("mapped", [False, True])
def test_a_canonical_matrix_is_used_in_place(values, index, mapped, tmp_path):
    X, y = make()
    arrays = [X.data.astype(values), X.indices.astype(index), X.indptr.astype(index)]
    for i, array in enumerate(arrays):
        array.flags.writeable = False
        np.save(tmp_path / f"{i}.npy", array)
    given = rebuilt(
        X, *([np.load(tmp_path / f"{i}.npy", "r") for i in range(3)] if mapped else arrays)
    )
    matrix = Dataset(given, y).solver_matrix
    assert np.shares_memory(matrix.csr.data, given.data)
    assert np.shares_memory(matrix.csr.indices, given.indices)
    assert matrix.mapped == mapped
    assert_same_model(fit_sparse(given, y, tol=1e-13), fit_sparse(X, y, tol=1e-13), 1e-5)


@pytest.mark.parametrize("form", ["csc", "coo", "lil", "frame"])
def test_sparse_input_is_never_made_dense(form):
    X = sparse.eye(2000, format="csr")
    X = pd.DataFrame.sparse.from_spmatrix(X) if form == "frame" else X.asformat(form)
    tracemalloc.start()
    fit_sparse(X, np.arange(2000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000


LABELS = {
    "signs": lambda y: 2 * y - 1,
    "one and two": lambda y: y + 1.0,
    "booleans": lambda y: y > 0,
    "strings": lambda y: np.array(["ham", "spam"])[y],
    "list": lambda y: [["ham", "spam"][i] for i in y],
    "objects": lambda y: np.array(["ham", "spam"], object)[y],
    "categorical": lambda y: pd.Series(pd.Categorical.from_codes(1 - y, ["spam", "ham"])),
    "nullable": lambda y: pd.Series(y, index=np.arange(200)[::-1], dtype="Int64"),
    "column": lambda y: y[:, None],
    "frame": lambda y: pd.DataFrame({"label": y}),
}


@pytest.mark.parametrize("form", LABELS)
def test_every_form_of_labels(form):
    X, y = make()
    expected, labels = fit_sparse(X, y), LABELS[form](y)
    fit = fit_sparse(X, labels)
    assert_same_model(fit, expected)
    as_given = np.asarray(labels).ravel()[:2]  # rows 0 and 1 have the labels 0 and 1
    np.testing.assert_array_equal(fit.predict(X), as_given[expected.predict(X)])
    assert fit.predict(X).dtype == as_given.dtype


@pytest.mark.parametrize("options", [{}, {"l1": 0.002}, {"method": "saga"}], ids=str)
def test_hashed_columns_leave_only_the_used_ones_to_the_solver(options):
    X, y = make()
    columns = np.sort(np.random.default_rng(0).choice(2**24, 40, replace=False))
    hashed = sparse.csr_matrix((X.data, columns[X.indices], X.indptr), (200, 2**24))
    assert Dataset(hashed, y).solver_matrix.shape[1] <= 40
    fit = fit_sparse(hashed, y, tol=1e-13, **options)
    np.testing.assert_allclose(
        fit.coef[columns], fit_sparse(X, y, tol=1e-13, **options).coef, atol=1e-4
    )
    assert np.count_nonzero(fit.coef) <= 40


@every_kind
def test_columns_that_occur_once(kind):
    X, y = make(kind, n=60)
    private = sparse.kron(sparse.eye(60), np.linspace(-0.3, 0.2, 6)[None], "csr")
    fit_and_check(sparse.hstack([X, private], "csr"), y, {"tol": 1e-10}, loss=loss_of(kind))


@every_kind
@pytest.mark.parametrize("form", ["unsorted", "duplicates", "stored zeros"])
@pytest.mark.parametrize("options", [{}, {"l1": 0.002}, {"batch_size": 4}], ids=str)
def test_nothing_of_the_users_changes(kind, form, options):
    X, y = make(kind)
    X, weights = FORMS[form](X), np.arange(200.0) % 3
    watched = X.data, X.indices, X.indptr, y, weights
    before, state = [array.copy() for array in watched], np.random.get_state()  # noqa: NPY002
    fit = fit_sparse(X, y, loss=loss_of(kind), sample_weight=weights, random_state=None, **options)
    fit.predict(X)
    np.testing.assert_equal([X.data, X.indices, X.indptr, y, weights], before)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
