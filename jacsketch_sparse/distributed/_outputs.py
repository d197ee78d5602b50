"""From the chunks' censuses to the global problems: classes, weights and first intercepts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.outputs import split_outputs
from .._data.targets import encode_labels, join_exactly
from .._data.weights import check_total, class_factors
from .._losses import LOSSES, Loss
from .._utils.types import Array
from ._chunks import Census, Chunk


@dataclass
class Output:
    """How a chunk's rows become one problem's. Each row has a code: its class, or its 0/1 label."""

    loss: Loss
    total_weight: float
    constant: Array  # the best intercept without features; infinite if there is one class
    column: int  # of a 2-D y
    factors: Array  # from a row's weight to its share of the objective, by code
    targets: Array | None = None  # by code; None for regression
    labels: Array | None = None  # the label of each code, for a 1-D y
    offset: float = 0.0  # subtracted from real targets
    spread: float = 1.0  # bounds the targets after that

    def rows(self, chunk: Chunk) -> tuple[Array, Array]:
        """Return the targets and the weights."""
        if self.targets is None:
            return chunk.y[:, self.column] - self.offset, chunk.weights * self.factors
        if self.labels is None or chunk.labels is None:
            codes = chunk.y[:, [self.column]].toarray()[:, 0].astype(np.intp)
        else:
            codes = np.searchsorted(self.labels, chunk.labels.astype(self.labels.dtype))[chunk.y]
        return self.targets[codes], chunk.weights * self.factors[codes]


def plan_outputs(
    censuses: list[Census], loss: str, class_weight: Any, fit_intercept: bool
) -> tuple[list[Output], Array | None]:
    """Return the independent problems, and the classes."""
    total = check_total(sum(census.total_weight for census in censuses))
    if censuses[0].labels is not None:
        return _plan_classes(censuses, loss, class_weight)
    sums = np.sum([census.sums for census in censuses], axis=0)
    if LOSSES[loss].classifies:
        complements = np.sum([census.complements for census in censuses], axis=0)
        totals = np.column_stack([complements, sums])
        outputs = [_plan_label(loss, j, pair, class_weight, total) for j, pair in enumerate(totals)]
        return outputs, np.arange(len(outputs))
    if class_weight is not None:
        raise ValueError(f"class_weight does not apply to loss={loss!r}: use sample_weight.")
    ranges = np.array([census.ranges for census in censuses])
    outputs = []
    for j, (low, high) in enumerate(zip(ranges[:, 0].min(0), ranges[:, 1].max(0), strict=True)):
        offset = float(np.clip(sums[j] / total, low, high)) * fit_intercept  # exact for a constant
        output = Output(LOSSES[loss], total, np.zeros(1), j, np.array(1 / total), offset=offset)
        outputs.append(replace(output, spread=max(abs(high - offset), abs(low - offset))))
    return outputs, None


def _plan_classes(
    censuses: list[Census], loss: str, class_weight: Any
) -> tuple[list[Output], Array | None]:
    """The core's own rules apply to a data set with one row for each class."""
    labels, codes = encode_labels(join_exactly([census.labels for census in censuses]))
    totals = np.bincount(codes, np.concatenate([census.sums for census in censuses]))
    summary = split_outputs(labels, len(labels), loss, totals, class_weight)
    outputs = []
    for targets, shares, total in map(summary.get, range(summary.count)):
        factors = np.divide(shares, totals, out=np.zeros(len(totals)), where=totals > 0)
        constant = summary.loss.best_constant(targets, shares)
        outputs.append(Output(summary.loss, total, constant, 0, factors, targets, labels))
    return outputs, summary.classes


def _plan_label(loss: str, column: int, totals: Array, class_weight: Any, total: float) -> Output:
    factors, signs = class_factors(class_weight, np.arange(2), totals), np.array([-1.0, 1.0])
    if isinstance(class_weight, Mapping):  # otherwise it is the same for every label
        total = check_total(float(factors @ totals))
    shares = factors * totals / total
    constant = (
        LOSSES[loss].best_constant(signs, shares)
        if shares.all()
        else np.inf * signs[[shares.argmax()]]
    )
    return Output(LOSSES[loss], total, constant, column, factors / total, signs)
