"""Checked data, ready to be fitted under any number of penalties."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _memory
from ._centring import centre_columns
from ._input.convert import shield_from_sorting, to_csr
from ._input.matrix import check_shape, check_training_matrix
from ._input.options import check_flag
from ._offsets import Offsets
from ._outputs import split_outputs
from ._reduction import reduce_columns
from ._settings import Settings


class Dataset:
    def __init__(
        self,
        X: Any,
        y: Any,
        settings: Settings,
        loss: Any = "logistic",
        fit_intercept: Any = True,
        sample_weight: Any = None,
        class_weight: Any = None,
    ) -> None:
        self.fit_intercept = check_flag("fit_intercept", fit_intercept)
        self.n_jobs = settings.n_jobs
        csr = to_csr(X)
        check_shape(csr)
        if settings.callback is not None:
            csr = shield_from_sorting(csr)
        self.outputs = split_outputs(y, csr.n_rows, loss, sample_weight, class_weight)
        weights = self.outputs.row_weights
        matrix, used = check_training_matrix(csr, weights, settings.n_jobs)
        self.matrix = matrix
        self._check_memory(int(np.count_nonzero(used)))
        self.fingerprint = (*matrix.shape, float(matrix.norms.sum()))
        centring = None
        if self.fit_intercept and settings.paper is None:
            centring = centre_columns(matrix, weights)
        if centring is not None:
            matrix = centring.matrix
        if self.outputs.count > 1:  # the threads go to the outputs
            matrix.n_jobs = 1
        self.reduction = reduce_columns(matrix, used, self.outputs.loss.width)
        self.solver_matrix, kept = self.reduction.matrix, self.reduction.kept
        self.offsets = Offsets()
        if centring is not None:
            columns = centring.columns if kept is None else np.searchsorted(kept, centring.columns)
            self.offsets = Offsets(0.0, columns, centring.centres)

    def _check_memory(self, n_used: int) -> None:
        (n, d), width, count = self.matrix.shape, self.outputs.loss.width, self.outputs.count
        working = 48 * width * (n + n_used)
        _memory.require(
            working + 8 * width * count * (n + d),
            f"A fit of {n:,} rows, {d:,} columns and {width * count:,} outputs",
            "Use fewer columns or classes. If y is continuous, use loss='squared'.",
        )
