"""Starting points from an earlier result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._objective.problem import Problem, SolverState
from .._result import FitResult
from .base import WarmStart

# Gives each output's start, from its number and its problem.
Starts = Callable[[int, Problem], WarmStart]


def starts_from(result: Any, dataset: Dataset) -> Starts | None:
    """Start from a ``FitResult``. Its tables come along if they were built for this problem."""
    if result is None:
        return None
    outputs = dataset.outputs
    count, width = outputs.count, outputs.loss.width
    coefs, intercepts = check_warm_start(
        result, count * width, dataset.matrix.shape[1], outputs.classes
    )
    tables = result._tables
    reusable = (
        tables is not None
        and tables.fingerprint == dataset.fingerprint
        and (result.loss, len(tables.per_output)) == (outputs.loss_name, count)
    )

    def start(output: int, problem: Problem) -> WarmStart:
        lanes = slice(output * width, (output + 1) * width)
        coef = dataset.to_solver_columns(coefs[lanes].T)
        intercept = problem.offsets.to_solver(coef, intercepts[lanes]) * problem.fit_intercept
        state = SolverState(coef, intercept)
        table, targets = tables.per_output[output] if reusable else (None, None)
        if table is None or targets is None or not np.array_equal(targets, problem.targets):
            table = problem.loss.derivatives(problem.targets, problem.margins(state))
        state.table = table
        return WarmStart(state if np.abs(table).max() < 1e150 else problem.null_model())

    return start


def check_warm_start(result: Any, n_outputs: int, n_columns: int, classes: Any) -> tuple[Any, Any]:
    """Return the coefficients and intercepts, one row per output."""
    if not isinstance(result, FitResult):
        raise TypeError(f"warm_start must be an earlier FitResult, not {result!r}.")
    before, now = (None if c is None else c.tolist() for c in (result.classes, classes))
    if before != now:
        raise ValueError(f"warm_start has the classes {before}, but y has {now}.")
    coef = np.atleast_2d(np.asarray(result.coef, np.float64))
    intercept = np.atleast_1d(np.asarray(result.intercept, np.float64))
    if coef.shape != (n_outputs, n_columns) or intercept.shape != (n_outputs,):
        raise ValueError(
            f"warm_start has {len(coef)} outputs and {coef.shape[1]} columns, "
            f"but this fit has {n_outputs} and {n_columns}."
        )
    if not (np.isfinite(coef).all() and np.isfinite(intercept).all()):
        raise ValueError("warm_start contains NaN or infinity.")
    return coef, intercept
