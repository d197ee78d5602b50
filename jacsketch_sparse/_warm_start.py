"""Starting points from an earlier result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._dataset import Dataset
from ._outcome import Start
from ._problem import Point
from ._result import FitResult


def starts_from(result: Any, dataset: Dataset) -> list[Start] | None:
    """Return one start per output. The tables come along if they were built for this matrix."""
    if result is None:
        return None
    outputs = dataset.outputs
    count, width = outputs.count, outputs.loss.width
    coef, intercept = check_warm_start(
        result, count * width, dataset.matrix.shape[1], outputs.classes
    )
    tables = result._tables
    reusable = (
        tables is not None
        and tables.fingerprint == dataset.fingerprint
        and (result.loss, len(tables.per_output)) == (outputs.loss_name, count)
    )
    starts = []
    for output in range(count):
        table, targets = tables.per_output[output] if tables and reusable else (None, None)
        lanes = slice(output * width, (output + 1) * width)
        starts.append(Start(Point(coef[lanes].T, intercept[lanes], table), targets))
    return starts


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
