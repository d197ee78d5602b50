"""Fits along a sequence of penalties."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._dataset import Dataset
from ._extrapolation import Trail
from ._input.options import check_count, check_number
from ._outcome import Start
from ._penalty import Penalty, Strength
from ._problem import Problem
from ._progress import counter
from ._result import FitResult
from ._settings import Settings, check_settings
from ._solve import solve_outputs
from ._types import Array
from ._warm_start import starts_from


def fit_path(
    X: Any,
    y: Any,
    *,
    l2: ArrayLike | None = None,
    l1: ArrayLike = 0.0,
    loss: str = "logistic",
    fit_intercept: bool = True,
    sample_weight: Any = None,
    class_weight: Any = None,
    warm_start: FitResult | None = None,
    **options: Any,
) -> list[FitResult]:
    """Fit one model for each penalty, each started from its neighbours' models and tables.

    Either of ``l2`` and ``l1`` may be a sequence; two sequences are taken in pairs. The other
    arguments are those of ``fit_sparse``. The fits run from the strongest penalty down, and come
    back in the order given, each with its own gap and ``converged``.
    """
    for name in options.keys() - signature(check_settings).parameters.keys():
        raise TypeError(f"fit_path() got an unexpected keyword argument {name!r}")
    settings = check_settings(**options)
    strengths = [settings.check_strength(*pair) for pair in _pair_up(l2, l1)]
    dataset = Dataset(X, y, settings, loss, fit_intercept, sample_weight, class_weight)
    results = {}
    with counter(len(strengths), "fit", settings.progress) as tick:
        for index, result in walk(dataset, strengths, settings, starts_from(warm_start, dataset)):
            results[index] = result
            tick(f"l2 {np.max(result.l2):.2g}, l1 {np.max(result.l1):.2g}, gap {result.gap:.1e}")
    dataset.matrix.check_unchanged()
    return [results[index] for index in range(len(strengths))]


def walk(
    dataset: Dataset,
    strengths: Sequence[Strength],
    settings: Settings,
    first: list[Start] | None = None,
) -> Iterator[tuple[int, FitResult]]:
    """Yield each fit with its position in ``strengths``, from the strongest penalty down."""
    settings, trail = replace(settings, progress=False, on_path=True), Trail()
    for index in sorted(range(len(strengths)), key=lambda i: (-strengths[i].l1, -strengths[i].l2)):
        strength = strengths[index]
        starts = trail.predict(strength) or first
        result, outcomes = solve_outputs(dataset, strength, settings, starts)
        trail.add(strength, outcomes)
        yield index, result


def l1_grid(
    X: Any,
    y: Any,
    *,
    n_points: int = 20,
    ratio: float = 0.01,
    loss: str = "logistic",
    fit_intercept: bool = True,
    sample_weight: Any = None,
    class_weight: Any = None,
) -> Array:
    """Return a geometric grid from the smallest ``l1`` that zeroes every coefficient.

    It ends at ``ratio`` times that value, which does not depend on ``l2``.
    """
    n_points = check_count("n_points", n_points)
    ratio = check_number("ratio", ratio, positive=True, most=1)
    dataset = Dataset(X, y, check_settings(), loss, fit_intercept, sample_weight, class_weight)
    largest, outputs = 0.0, dataset.outputs
    for targets, weights, _ in map(outputs.get, range(outputs.count)):
        if dataset.fit_intercept and np.ptp(targets[weights > 0]) == 0:
            continue
        matrix = dataset.solver_matrix
        problem = Problem(matrix, outputs.loss, targets, weights, Penalty(0, 0), fit_intercept)
        derivatives = outputs.loss.derivatives(targets, problem.margins(problem.origin()))
        largest = max(largest, float(np.abs(problem.running_mean(derivatives)).max()))
    # Any l1 will do when the features explain nothing. The margin covers rounding.
    return (largest * (1 + 1e-12) or 1.0) * np.geomspace(1, ratio, n_points)


def _pair_up(l2: Any, l1: Any) -> list[tuple[Any, Any]]:
    l2s, l1s = np.array(l2, object), np.array(l1, object)
    for name, values in (("l2", l2s), ("l1", l1s)):
        if values.ndim > 1 or not values.size:
            raise ValueError(f"{name} must be a number, or a flat sequence of one or more.")
    if l2s.ndim and l1s.ndim and len(l2s) != len(l1s):
        raise ValueError(f"l2 has {len(l2s)} values and l1 has {len(l1s)}, but they go in pairs.")
    return list(zip(*np.broadcast_arrays(np.atleast_1d(l2s), l1s), strict=True))
