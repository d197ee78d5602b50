"""Split ``y`` into outputs: independent problems on the same matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._losses import LOSSES, Loss, Multinomial
from .._utils.arguments import check_choice
from .._utils.sums import accurate_sum, sums_by_class
from .._utils.types import Array
from .targets import as_target_array, check_label_matrix, check_real_targets, encode_labels
from .weights import check_sample_weight, check_total, class_factors


class Output(NamedTuple):
    targets: Array
    weights: Array  # they sum to 1
    total_weight: float  # what they summed to as given


@dataclass
class Outputs:
    """Each output is built when it is asked for, so many labels take little memory."""

    loss_name: str
    loss: Loss
    count: int
    get: Callable[[int], Output]
    row_weights: Array  # zero where no output counts the row
    classes: Array | None = None
    multilabel: bool = False


def split_outputs(y: Any, n_rows: int, loss: Any, sample_weight: Any, class_weight: Any) -> Outputs:
    check_choice("loss", loss, LOSSES)
    y = as_target_array(y, n_rows)
    weights = check_sample_weight(sample_weight, n_rows)
    if not LOSSES[loss].classifies:
        if class_weight is not None:
            raise ValueError(f"class_weight does not apply to loss={loss!r}: use sample_weight.")
        targets, (weights, total) = check_real_targets(y), _normalise(weights)

        def get(j: int) -> Output:
            return Output(np.array(targets[:, j]), weights, total)

        return Outputs(loss, LOSSES[loss], targets.shape[1], get, weights)
    if y.ndim == 2:
        return _split_labels(check_label_matrix(y), loss, weights, class_weight)
    return _split_classes(y, loss, weights, class_weight)


def _split_classes(y: Array, loss: str, weights: Array, class_weight: Any) -> Outputs:
    classes, codes = encode_labels(y)
    weights, total = _weigh_classes(weights, class_weight, classes, codes)
    if not weights.all():  # a class without weight is as good as deleted
        present = np.bincount(codes, weights, len(classes)) > 0
        classes, codes = classes[present], np.maximum(np.cumsum(present) - 1, 0)[codes]
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class with any weight ({classes.tolist()[0]!r}), "
            "but a classifier needs two."
        )
    if len(classes) > 2 and loss == "logistic":
        output = Output(codes.astype(np.float64), weights, total)
        return Outputs(loss, Multinomial(len(classes)), 1, lambda _: output, weights, classes)
    count = 1 if len(classes) == 2 else len(classes)

    def get(j: int) -> Output:
        return Output(_signs(codes == (1 if count == 1 else j)), weights, total)

    return Outputs(loss, LOSSES[loss], count, get, weights, classes)


def _split_labels(labels: Any, loss: str, weights: Array, class_weight: Any) -> Outputs:
    shared = _normalise(weights)

    def get(j: int) -> Output:
        codes = np.zeros(len(weights), np.uint8)
        codes[labels.indices[labels.indptr[j] : labels.indptr[j + 1]]] = 1
        if class_weight is None:
            return Output(_signs(codes), *shared)
        return Output(_signs(codes), *_weigh_classes(weights, class_weight, np.arange(2), codes))

    count = labels.shape[1]
    return Outputs(loss, LOSSES[loss], count, get, shared[0], np.arange(count), multilabel=True)


def _weigh_classes(
    weights: Array, class_weight: Any, classes: Array, codes: Array
) -> tuple[Array, float]:
    if class_weight is None:
        return _normalise(weights)
    totals, total = sums_by_class(weights, codes, len(classes)), check_total(accurate_sum(weights))
    shares, weighed = _normalise(weights * class_factors(class_weight, classes, totals)[codes])
    return shares, total if isinstance(class_weight, str) else weighed  # balancing keeps the total


def _normalise(weights: Array) -> tuple[Array, float]:
    total = check_total(accurate_sum(weights))
    return weights / total, total


def _signs(positive: Array) -> Array:
    return 2.0 * positive - 1.0
