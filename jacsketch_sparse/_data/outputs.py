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
    present: Array | None = None  # the classes that a multinomial loss covers, if it omits some


class ClassRules(NamedTuple):
    """Conventions of scikit-learn's that ``fit_sparse`` does not follow."""

    keep_absent: bool = False  # a class without weight stays among the classes
    classes: Array | None = None  # or only these stay
    weigh_own_rows: bool = False  # against the rest, a class's weight is for its own rows alone


def split_outputs(
    y: Any,
    n_rows: int,
    loss: Any,
    sample_weight: Any,
    class_weight: Any,
    rules: ClassRules | None = None,
    fit_intercept: bool = True,
) -> Outputs:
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
    return _split_classes(y, loss, weights, class_weight, rules or ClassRules(), fit_intercept)


def _split_classes(
    y: Array, loss: str, given: Array, class_weight: Any, rules: ClassRules, fit_intercept: bool
) -> Outputs:
    classes, codes = encode_labels(y)
    weights, total = _weigh_classes(given, class_weight, classes, codes)
    multinomial, present = loss == "logistic" and len(classes) > 2, None
    if not weights.all():  # a class without weight is as good as deleted
        has_weight = np.bincount(codes, weights, len(classes)) > 0
        kept = has_weight | rules.keep_absent
        if rules.classes is not None:
            kept = np.isin(classes, rules.classes)
        # Under softmax its intercept would be −∞, so the loss does not cover it.
        omitted = multinomial and fit_intercept and kept.sum() > max(2, has_weight.sum())
        present = np.flatnonzero(has_weight[kept]) if omitted else None
        codes = np.maximum(np.cumsum(has_weight if omitted else kept) - 1, 0)[codes]
        classes = classes[kept]
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class with any weight ({classes.tolist()[0]!r}), "
            "but a classifier needs samples of at least 2 classes."
        )
    if multinomial and len(classes) > 2:
        width = len(classes if present is None else present)
        output = Output(codes + (1.0 if width == 1 else 0.0), weights, total)
        kind = Multinomial(width) if width > 1 else LOSSES[loss]
        return Outputs(loss, kind, 1, lambda _: output, weights, classes, present=present)
    count, factors = 1 if len(classes) == 2 else len(classes), None
    if rules.weigh_own_rows and count > 1 and class_weight is not None:
        factors = class_factors(class_weight, classes, sums_by_class(given, codes, count))

    def get(j: int) -> Output:
        own = codes == (1 if count == 1 else j)
        if factors is None:
            return Output(_signs(own), weights, total)
        return Output(_signs(own), *_normalise(np.where(own, factors[j] * given, given)))

    row_weights = weights if factors is None else _normalise(given)[0]
    return Outputs(loss, LOSSES[loss], count, get, row_weights, classes)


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
