"""Starting points from an earlier result."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._objective.problem import Problem, SolverState
from .._result import FitResult, Tables
from .._utils.types import Array
from .base import SolverResult, WarmStart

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

    # The last points are of use only if nobody has changed the model that came with them.
    unchanged = reusable and tables.last_points and tables.model_digest == model_digest(result)
    unfinished = tables.last_points if unchanged else ()

    def convert(
        problem: Problem, coef: Array, intercept: Array, table: Array | None
    ) -> SolverState:
        coef = dataset.to_solver_columns(coef)
        intercept = problem.offsets.to_solver(coef, intercept) * problem.fit_intercept
        state = SolverState(coef, intercept, table)
        if table is None:
            state.table = table = problem.loss.derivatives(problem.targets, problem.margins(state))
        return state if np.abs(table).max() < 1e150 else problem.null_model()

    def start(output: int, problem: Problem) -> WarmStart:
        lanes = slice(output * width, (output + 1) * width)
        table, targets = tables.per_output[output] if reusable else (None, None)
        known = targets is not None and np.array_equal(targets, problem.targets)
        state = convert(problem, coefs[lanes].T, intercepts[lanes], table if known else None)
        last = unfinished[output] if known and unfinished else None
        resume = None if last is None else convert(problem, *last)
        return WarmStart(state, resume=resume, epochs_done=tables.epochs_done if tables else 0)

    return start


def remember(fit: FitResult, results: list[SolverResult], dataset: Dataset) -> Tables:
    """Return what a later fit of the same data can reuse."""
    tables = Tables(
        dataset.fingerprint, [(result.model.table, result.targets) for result in results]
    )
    tables = tables._replace(epochs_done=max(result.epochs_done for result in results))
    if not any(result.last for result in results):
        return tables
    points = [r.last and (r.last.coef, r.last.intercept, r.last.table) for r in results]
    return tables._replace(last_points=tuple(points), model_digest=model_digest(fit))


def model_digest(fit: FitResult) -> int:
    parts = (np.ascontiguousarray(part, np.float64) for part in (fit.coef, fit.intercept))
    return sum(zlib.crc32(part.data) for part in parts)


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
