"""Importance sampling from each row's curvature at its last visits."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels import draws
from ..._objective.problem import Problem, SolverState
from ..._utils.types import Array
from .ordering import order_rows

_SHARE_BY_SCORE = 0.7  # of an epoch's visits; the rest are spread evenly


class CurvatureSampler:
    """Visits row i at a rate that grows with r_i = √(weight × curvature × squared norm).

    A row carries the unspent fraction of its rate into the next epoch, so its visits are evenly
    spaced. That keeps the whole table fresh, and so makes it a tight dual point.
    """

    def __init__(self, problem: Problem, start: SolverState, rng: np.random.Generator) -> None:
        self.problem, self.rng, n = problem, rng, len(problem.weights)
        self.curvature = _first_curvatures(problem, start, slice(None))  # the kernel updates it
        self._scores, self._total = np.empty(n), 0.0
        self._visit_remainder = rng.random(n, np.float32)
        self._rows = np.empty(problem.n_active * 9 // 8 + 64, np.intp)

    def measure(self, sq_norms: Array, extra_sq_norm: float) -> float:
        """Score the rows, and return the typical smoothness constant of a row, mean(r)²."""
        draws.importance(
            self.problem.weights, self.curvature, sq_norms, extra_sq_norm, self._scores
        )
        self._total = max(float(self._scores.sum()), 1e-150)
        return self._total * (self._total / self.problem.n_active)

    def draw(self) -> Array:
        """Return an epoch's rows in random order, after ``measure`` has scored them."""
        share = _SHARE_BY_SCORE if self._total > 1e-150 else 0.0
        slope = share * self.problem.n_active / self._total
        count = draws.systematic_sample(
            self.problem.weights, self._scores, 1 - share, slope, self._visit_remainder, self._rows
        )
        return order_rows(self._rows[:count], self.problem.matrix, self.rng)


def condition_number(problem: Problem, start: SolverState) -> float:
    """Return a typical row's smoothness over n l2, from a sample of the rows."""
    rows = problem.sample_rows
    sizes = _first_curvatures(problem, start, rows) * problem.matrix.row_sq_norms[rows]
    smoothness = float(np.sqrt(problem.weights[rows] * sizes).mean()) ** 2
    return smoothness / problem.penalty.l2 if problem.penalty.l2 else math.inf


def _first_curvatures(problem: Problem, start: SolverState, rows: Array | slice) -> Array:
    loss, targets = problem.loss, problem.targets[rows]
    if start.table is None:
        return np.full(len(targets), loss.steepest_diagonal, np.float32)
    curvatures = loss.curvatures(targets, start.table[rows]).max(axis=1)
    return np.asarray(curvatures + 0.01 * curvatures.mean() + 1e-30, np.float32)
