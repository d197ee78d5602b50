"""The proximal step of the loop, from the rows' curvatures and from what the last sweep left."""

from __future__ import annotations

import math

import numpy as np

from ..._objective.problem import Problem
from ..._utils.types import Array
from .sampler import CurvatureSampler

_BALANCED = 0.35  # times √(condition number): the length that would suit the worst case
_SHORTEST = 0.4  # a length at which one sweep all but solves its subproblem
_INTERCEPT_SHARE = 0.1  # the intercept moves as would a column with this share of a row's norm


class StepSize:
    """The step t is ``length`` times n / L, for a typical row's smoothness L, and at most 1 / l2.

    A long step leaves most of the gap in the table, and a short one leaves it in the coefficients.
    ``balance`` moves the length toward where the two are even.
    """

    def __init__(self, problem: Problem, longest: bool) -> None:
        self.problem, self.longest = problem, longest
        self.value = self.condition = math.inf
        self.length, self.correction, self.intercept_sq_norm = _SHORTEST, 1.0, 0.0
        # These settle each class's intercept within an epoch, however rare the class.
        n, curvatures = problem.n_active, problem.loss.null_curvatures(problem.constant_intercept)
        self._min_intercept_steps = min(math.sqrt(n) / 2, 8) / np.maximum(curvatures, 0.25 / n)

    @property
    def for_intercepts(self) -> Array:
        steps = np.maximum(self.value * self.intercept_sq_norm, self._min_intercept_steps)
        return steps * self.problem.fit_intercept

    def update(self, sampler: CurvatureSampler, sq_norms: Array) -> None:
        """Set the step for rows of these squared norms. This scores them for the next draw."""
        problem, n, (l2, l1, _) = self.problem, self.problem.n_active, self.problem.penalty
        if problem.fit_intercept and (l1 or not self.intercept_sq_norm):
            self.intercept_sq_norm = _INTERCEPT_SHARE * (problem.typical_sq_norm(sq_norms) or 1)
        smoothness = sampler.measure(sq_norms, self.intercept_sq_norm)
        self.condition, limit = (smoothness / (n * l2), 1 / l2) if l2 else (math.inf, math.inf)
        if l2 and not l1:
            balanced = _BALANCED * math.sqrt(self.condition) + 1e-300
            self.correction = max(self.correction, min(1, _SHORTEST / balanced))
            self.length = self.correction * balanced
        step = min(self.length * n / smoothness, 4 * self.value, limit)
        self.value = limit if self.longest else step

    def balance(self, penalty_gap: float, dual_increase: float) -> None:
        """Learn from the penalty's share of the gap, and the rise that shows the losses' share."""
        if dual_increase > 0:
            ratio = penalty_gap / (1.5 * dual_increase * (1 + self.length))
            self.correction = min(self.correction * min(max(ratio**0.2, 0.6), 1.5), 1.5)

    def centre_momentum(self) -> float:
        """Return the most that the centre may have. A long step has inertia of its own."""
        optimal = _optimal_momentum(self.value * self.problem.penalty.l2)
        return min(optimal, _SHORTEST / self.length)

    def table_momentum(self) -> float:
        return _optimal_momentum(1 / (1 + self.condition))


def _optimal_momentum(convexity: float) -> float:
    """Return Nesterov's momentum for a strong convexity given as a share of the smoothness."""
    root = math.sqrt(min(convexity, 1))
    return (1 - root) / (1 + root)
