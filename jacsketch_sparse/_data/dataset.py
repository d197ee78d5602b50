"""Checked data, ready to be fitted under any number of penalties."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils import memory
from .._utils.arguments import check_flag
from .._utils.types import Array
from .centring import Offsets, centre_columns
from .columns import columns_to_keep, drop_unused_columns
from .convert import column_names, to_csr
from .guard import Guard, shield_from_sorting
from .outputs import ClassRules, split_outputs
from .validation import check_shape, check_training_matrix


class Dataset:
    """The user's ``matrix`` and ``outputs``, and the preprocessed ``solver_matrix``.

    Preprocessing drops unused columns and, with ``centre``, centres nearly constant ones.
    ``shield`` copies a matrix that the user's code might let SciPy sort during the fit.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Any = "logistic",
        fit_intercept: Any = True,
        sample_weight: Any = None,
        class_weight: Any = None,
        rules: ClassRules | None = None,
        *,
        n_jobs: int = 1,
        centre: bool = True,
        shield: bool = False,
    ) -> None:
        self.fit_intercept, self.n_jobs = check_flag("fit_intercept", fit_intercept), n_jobs
        csr, self.feature_names = to_csr(X), column_names(X)
        check_shape(csr)
        csr = shield_from_sorting(csr) if shield else csr
        self.guard = Guard(csr, exposed=shield)
        self.outputs = split_outputs(
            y, csr.n_rows, loss, sample_weight, class_weight, rules, self.fit_intercept
        )
        weights = self.outputs.row_weights
        matrix, used = check_training_matrix(csr, weights, n_jobs)
        self.matrix, self.offsets = matrix, Offsets()
        self._check_memory(int(np.count_nonzero(used)))
        self.fingerprint = (*matrix.shape, float(matrix.row_sq_norms.sum()))
        self._kept = columns_to_keep(matrix, used, self.outputs.loss.width)
        if self._kept is not None:
            matrix = drop_unused_columns(matrix, self._kept)
        if self.fit_intercept and centre:
            matrix, self.offsets = centre_columns(matrix, weights)
        self.solver_matrix = matrix

    def to_solver_columns(self, coef: Array) -> Array:
        return coef.copy() if self._kept is None else coef[self._kept]

    def to_user_columns(self, coef: Array) -> Array:
        if self._kept is None:
            return coef
        out = np.zeros((self.matrix.shape[1], coef.shape[1]))
        out[self._kept] = coef
        return out

    def _check_memory(self, n_used: int) -> None:
        (n, d), width, count = self.matrix.shape, self.outputs.loss.width, self.outputs.count
        working = 48 * width * (n + n_used)
        memory.require(
            working + 8 * width * count * (n + d),
            f"A fit of {n:,} rows, {d:,} columns and {width * count:,} outputs",
            "Use fewer columns or classes. If y is continuous, use loss='squared'.",
        )
