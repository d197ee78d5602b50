import numpy as np
import pytest
from scipy import sparse

from jacsketch_sparse import fit_sparse, load
from jacsketch_sparse.estimators import JacSketchClassifier
from support.data import assert_same_model, fit_and_check, make


def label_matrix():
    X, y = make("multinomial")
    return X, np.column_stack([y == 0, y < 2, y % 2]).astype(int)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge", "squared"])
@pytest.mark.parametrize(
    "options", [{}, {"l1": 0.003}, {"method": "saga"}, {"method": "sag"}], ids=str
)
def test_each_output_is_its_own_fit_whatever_the_threads(loss, options):
    X, Y = label_matrix()
    options = {"loss": loss, "class_weight": None if loss == "squared" else "balanced", **options}
    fit = fit_sparse(X, Y, **options)
    singles = [fit_sparse(X, column, **options) for column in Y.T]
    np.testing.assert_array_equal(fit.coef, [single.coef for single in singles])
    np.testing.assert_array_equal(
        fit.predict(X).T.round(9), [s.predict(X).round(9) for s in singles]
    )
    assert fit.objective == pytest.approx(sum(single.objective for single in singles))
    assert fit.gap == pytest.approx(sum(single.gap for single in singles))
    assert len(fit.history) == fit.n_epochs == max(single.n_epochs for single in singles)
    for same in ({"n_jobs": 2}, {"n_jobs": -1, "callback": lambda record: None}):
        assert_same_model(fit, fit_sparse(X, sparse.csr_array(Y), **options, **same))
    assert fit_sparse(X, Y, warm_start=fit, **options).n_epochs <= 1


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_labels_that_are_never_or_always_present(loss, class_weight, fit_intercept):
    X, Y = label_matrix()
    Y[:, 0], Y[:, 2] = 0, 1
    fit = fit_sparse(X, Y, loss=loss, class_weight=class_weight, fit_intercept=fit_intercept)
    assert fit.converged
    assert np.isfinite(fit.intercept).all()
    rows = (X.getnnz(axis=1) > 0) | fit_intercept
    np.testing.assert_array_equal(fit.predict(X)[rows, ::2], Y[rows, ::2])
    assert fit.coef[::2].any() != fit_intercept


def test_multilabel_probabilities_are_independent():
    X, Y = label_matrix()
    expected = np.column_stack([fit_sparse(X, y).predict_proba(X)[:, 1] for y in Y.T])
    np.testing.assert_allclose(fit_sparse(X, Y).predict_proba(X), expected)


@pytest.mark.parametrize("method", ["auto", "saga", "sag"])
def test_classes_of_one_row(method):
    X, y = make("multinomial")
    y[-3:] = 4, 5, 6
    assert fit_and_check(X, y, {"method": method}).coef.shape == (7, 40)


def test_a_thousand_classes():
    X, y = make("multinomial", n=1100, d=8, n_classes=1000)
    fit = fit_sparse(X, y)
    assert fit.converged
    residuals = fit.predict_proba(X) - (y[:, None] == fit.classes)
    assert np.abs(X.T @ residuals + fit.coef.T).max() < 0.05


def test_a_class_without_weight_is_left_out():
    X, y = make("multinomial")
    fit = fit_sparse(X, y, sample_weight=y != 1, tol=1e-12)
    assert fit.classes.tolist() == [0, 2, 3]
    assert_same_model(fit, fit_sparse(X[y != 1], y[y != 1], tol=1e-12), 1e-4)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_each_label_reports_the_penalty_that_it_was_fitted_with(loss, tmp_path):
    X, y = make("multinomial")
    Y, options = y[:, None] == np.arange(3), {"loss": loss, "class_weight": {1: 7}}
    fit = fit_sparse(X, Y, **options)
    np.testing.assert_allclose(fit.l2, 1 / (200 + 6 * Y.sum(axis=0)))
    for column, l2, coef in zip(Y.T, fit.l2, fit.coef, strict=True):
        np.testing.assert_array_equal(fit_sparse(X, column, l2=l2, **options).coef, coef)
    fit.save(tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").l2, fit.l2)
    assert f"l2={fit.l2.min():.3g} to" in repr(fit)
    assert fit_sparse(X, Y, loss=loss, class_weight="balanced").l2 == 1 / 200


@pytest.mark.parametrize("labels", [[1, 2**63 + 1, 2**63 + 2], [-1.0, 2**53, 2**53 + 1]])
@pytest.mark.parametrize("container", [list, lambda y: np.array(y, object)])
def test_integers_that_no_float_holds_stay_apart(labels, container):
    X, y = make("multinomial", n_classes=3)
    given = container([labels[code] for code in y])
    assert fit_sparse(X, given).classes.tolist() == labels
    assert JacSketchClassifier().fit(X, given).classes_.tolist() == labels
