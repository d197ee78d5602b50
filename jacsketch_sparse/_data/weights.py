"""Check sample and class weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._utils.arguments import check_number
from .._utils.types import Array


def check_sample_weight(sample_weight: Any, n_rows: int) -> Array:
    """Return nonnegative float64 weights that must not be written to. They may all be zero."""
    if sample_weight is None:
        return np.broadcast_to(1.0, n_rows)
    try:
        weights = np.asarray(sample_weight)
        if weights.dtype.kind not in "biufO":
            raise TypeError(f"it holds {weights.dtype}")
        weights = weights.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"sample_weight must hold real numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.broadcast_to(weights, n_rows)
    if weights.shape != (n_rows,):
        raise ValueError(f"X has {n_rows} rows, but sample_weight has shape {weights.shape}.")
    for bad, cause in ((~np.isfinite(weights), "NaN or infinity"), (weights < 0, "negative")):
        if bad.any():
            raise ValueError(f"sample_weight is {cause} in row {bad.argmax()}.")
    return weights


def class_factors(class_weight: Any, classes: Array, totals: Array) -> Array:
    """Return the factor on each class's rows, given each class's total sample weight."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        share = totals.sum() / max(1, np.count_nonzero(totals))
        return np.divide(share, totals, out=np.zeros(len(totals)), where=totals > 0)
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            f"class_weight must be None, 'balanced' or a dict of labels, not {class_weight!r}."
        )
    labels = list(classes)
    unknown = [label for label in class_weight if label not in labels]
    # A fold of a cross-validation may lack a class. A misspelling also leaves a class unnamed.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, but the labels are {classes.tolist()}.")
    return np.array([check_number(f"class_weight[{c}]", class_weight.get(c, 1)) for c in labels])


def check_total(total: float) -> float:
    """Return the sum of the weights, if the objective can be divided by it."""
    if total == 0:
        raise ValueError("sample_weight, times class_weight, is zero for all rows.")
    if not 1e-300 < total < 1e300:
        raise ValueError(f"sample_weight sums to {total}, which overflows. Rescale it.")
    return float(total)
