"""What the estimators share: scikit-learn's conventions for input, options and attributes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _warning
from .._data.dataset import Dataset
from .._objective.penalty import Penalty
from .._predict import map_scores
from .._result import FitResult
from .._solve import solve
from .._solvers.options import SolverOptions, check_options
from .._solvers.warm_start import starts_from
from .._utils.arguments import check_choice, check_count, check_flag, check_n_jobs, check_number
from .._utils.types import Array

# Every solver has the same optimum, so a script may keep the name that it had.
_FOREIGN_SOLVERS = "cholesky lbfgs liblinear lsqr newton-cg newton-cholesky sag saga sparse_cg svd"


class ConvergenceWarning(_warning.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter for either package's warning."""


class LinearModel(BaseEstimator):
    coef_: Array
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _options(self) -> SolverOptions:
        check_choice("solver", self.solver, ["auto", *_FOREIGN_SOLVERS.split()])
        options = check_options(
            method=self.method,
            tol=self.tol,
            max_epochs=check_count("max_iter", self.max_iter),
            random_state=self.random_state,
            n_jobs=self.n_jobs,
            progress=bool(self.verbose),
        )
        return replace(options, polish=options.paper is None)

    def _check_features(self, X: Any, reset: bool) -> Any:
        """Record or check the columns. Sparse input goes to the core untouched.

        scikit-learn would convert it with SciPy, which trusts the indices and may sort in place.
        """
        dtypes = getattr(X, "dtypes", ()) if getattr(X, "ndim", 0) == 2 else ()
        if sparse.issparse(X) or any(hasattr(dtype, "fill_value") for dtype in dtypes):
            if X.ndim != 2:
                raise ValueError(f"X must have two dimensions, but its shape is {X.shape}.")
            return validate_data(self, X, reset=reset, skip_check_array=True)
        if isinstance(X, list | tuple) and X and isinstance(X[0], str):
            return X  # the core suggests a vectoriser
        return validate_data(self, X, reset=reset, ensure_all_finite=False)

    def _check_given(self, y: Any) -> None:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")

    def _margins(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        X = self._check_features(X, reset=False)
        return map_scores(X, self.coef_, self.intercept_, check_n_jobs(self.n_jobs))

    def _solve(self, dataset: Dataset, penalty: Penalty, options: SolverOptions) -> FitResult:
        warm = check_flag("warm_start", self.warm_start)
        earlier = getattr(self, "result_", None) if warm else None
        if earlier is not None:  # the user may have changed the coefficients
            earlier = replace(earlier, coef=self.coef_, intercept=self.intercept_)
        starts = starts_from(earlier, dataset)
        return self._record(solve(dataset, penalty, options, starts, ConvergenceWarning)[0], warm)

    def _record(self, result: FitResult, keep_table: bool = False) -> FitResult:
        self.result_ = result if keep_table else replace(result, _tables=None)
        self.objective_, self.gap_ = result.objective, result.gap
        return result


def elastic_net(options: SolverOptions, alpha: float, l1_ratio: Any) -> Penalty:
    """Return alpha (l1_ratio ‖x‖₁ + (1 − l1_ratio) ‖x‖² / 2), on the weighted sum of the losses."""
    share = check_number("l1_ratio", l1_ratio, maximum=1)
    return options.check_penalty(alpha * (1 - share), alpha * share, on_sum=True)


def inverse_of(name: str, C: Any) -> float:
    if isinstance(C, float | np.floating) and math.inf == C:
        return 0.0
    return 1 / check_number(name, C, positive=True)
