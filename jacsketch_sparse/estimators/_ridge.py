"""``Ridge`` and ``RidgeClassifier``. docs/scikit-learn.md lists how they differ."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.class_weight import compute_sample_weight

from .._data.targets import as_target_array, check_label_matrix, encode_labels
from .._data.weights import check_sample_weight
from .._objective.penalty import Penalty
from .._result import FitResult
from .._utils.arguments import check_number
from ._base import all_or_nothing
from ._classifier import LinearClassifier
from ._namesake import namesake_options
from ._regressor import LinearRegressor


class Ridge(LinearRegressor):
    """scikit-learn's ``Ridge``, with a certificate in ``objective_`` and ``gap_``.

    ``tol`` is the duality gap to reach, relative to the objective, and ``max_iter`` counts epochs.
    ``solver`` and ``copy_X`` have no effect.

    Examples
    --------
    >>> Ridge(2.0).fit([[1.0], [-1.0]], [1.0, -1.0]).coef_.round(6).tolist()
    [0.5]
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-6,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.solver = solver
        self.positive = positive
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Ridge:
        """Fit on one target, or on several, which may each have an ``alpha``."""
        result = self._fit(X, y, sample_weight, _penalties(self.alpha), namesake_options(self, X))
        _set_attributes(self, result, np.asarray(y).ndim == 2)
        return self


class RidgeClassifier(LinearClassifier):
    """scikit-learn's ``RidgeClassifier``: ``Ridge`` on targets of ±1.

    Examples
    --------
    >>> RidgeClassifier().fit([[1.0], [-1.0]], ["yes", "no"]).predict([[2.0]]).tolist()
    ['yes']
    """

    loss = "squared"
    _has_flat_coef = True

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-6,
        class_weight: Any = None,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.class_weight = class_weight
        self.solver = solver
        self.positive = positive
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> RidgeClassifier:
        """Fit on labels, or on a 0/1 matrix for one model per label."""
        options, penalty = namesake_options(self, X), _penalties(self.alpha)
        y, X = self._check_labels(y), self._check_features(X, reset=True)
        y = as_target_array(y, X.shape[0] if hasattr(X, "shape") else len(X))
        if y.ndim == 2:
            y = y if sparse.issparse(y) else np.where(y == -1, 0, y)
            members = check_label_matrix(y).toarray()
            classes = np.arange(y.shape[1])
        else:
            classes, codes = encode_labels(y)
            members = codes[:, None] == np.arange(len(classes))
            members = members[:, 1:] if len(classes) == 2 else members & (len(classes) > 1)
        weights = check_sample_weight(sample_weight, len(members))
        if self.class_weight:
            labels = y.toarray() if sparse.issparse(y) else y
            weights = weights * compute_sample_weight(self.class_weight, labels)
        dataset = options.check_data(X, 2.0 * members - 1, self.loss, self.fit_intercept, weights)
        dataset.outputs.classes, dataset.outputs.multilabel = classes, y.ndim == 2
        self.classes_ = classes
        _set_attributes(self, self._solve(dataset, penalty, options, None), True)
        return self


def _penalties(alpha: Any) -> Penalty | list[Penalty]:
    each = [Penalty(check_number("alpha", a), 0.0, on_sum=True) for a in np.ravel(alpha).tolist()]
    return each[0] if len(each) == 1 else each


def _set_attributes(model: Ridge | RidgeClassifier, result: FitResult, y_is_2d: bool) -> None:
    intercept = np.atleast_1d(np.asarray(result.intercept, result.coef.dtype))
    model.coef_, model.solver_ = result.coef, model.solver
    model.intercept_ = (intercept if y_is_2d else intercept[0]) if model.fit_intercept else 0.0
    model.n_iter_ = np.full(len(intercept), result.n_epochs, np.int32)
