"""Importance sampling from each row's curvature at its last visits."""

from __future__ import annotations

import math

import numpy as np

from .._kernels import draws
from .._objective.problem import Problem, SolverState
from .._utils.sums import dot
from .._utils.types import Array
from .ordering import order_rows

_SHARE_BY_SCORE = 0.7  # of an epoch's visits; the rest are spread evenly


class CurvatureSampler:
    """Visits row i at a rate that grows with r_i = √(weight × curvature × squared norm).

    A row carries the unspent fraction of its rate into the next epoch, so its visits are evenly
    spaced. That keeps the whole table fresh, and so makes it a tight dual point.
    """

    def __init__(self, problem: Problem, start: SolverState, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        loss, n = problem.loss, len(problem.weights)
        self.curvature = np.full(n, loss.steepest_diagonal, np.float32)
        if start.table is not None:
            self.curvature[:] = loss.curvatures(problem.targets, start.table).max(axis=1)
            self.curvature += 0.01 * self.curvature.mean() + 1e-30
        self.min_curvature = 0.0  # at the smoothness bound, the rates are the theory's
        self.importance_weight = np.empty(n)  # after `draw`, each row's weight over its probability
        self._visit_remainder = rng.random(n, np.float32)
        self._rows = np.empty(problem.n_active * 9 // 8 + 64, np.intp)
        self._total = 0.0
        self.min_intercept_step = _min_intercept_step(problem)

    def weighted_curvature(self, rows: Array | slice = slice(None)) -> Array:
        return self.problem.weights[rows] * np.maximum(self.curvature[rows], self.min_curvature)

    def measure(self, sq_norms: Array, extra_norm: float) -> float:
        """Score the rows, and return the typical smoothness constant of a row, mean(r)²."""
        draws.importance(
            self.problem.weights,
            self.curvature,
            sq_norms,
            self.min_curvature,
            extra_norm,
            self.importance_weight,
        )
        self._total = max(float(self.importance_weight.sum()), 1e-150)
        return self._total * (self._total / self.problem.n_active)

    def draw(self) -> Array:
        """Return an epoch's rows in random order, after ``measure`` has scored them."""
        m = self.problem.n_active
        share = _SHARE_BY_SCORE if self._total > 1e-150 else 0.0
        count = draws.systematic_sample(
            self.problem.weights,
            self.importance_weight,
            1 - share,
            share * m / self._total,
            m,
            self._visit_remainder,
            self._rows,
        )
        return order_rows(self._rows[:count], self.problem.matrix, self.rng)


def _min_intercept_step(problem: Problem) -> float:
    """Return a step that settles the intercept within an epoch, however strong the penalty."""
    if not problem.fit_intercept:
        return 0.0
    loss, m = problem.loss, problem.n_active
    targets, weights = problem.targets[problem.sample_rows], problem.weights[problem.sample_rows]
    margins = np.tile(problem.constant_intercept, (len(targets), 1))
    curvatures = loss.curvatures(targets, loss.derivatives(targets, margins)).mean(axis=1)
    curvature = max(dot(weights, curvatures) / weights.sum(), loss.smoothness / m)
    return min(0.5 / math.sqrt(m), 8 / m) / curvature
