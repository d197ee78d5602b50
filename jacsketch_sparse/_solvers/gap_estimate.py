"""Foresee the error from an epoch's stats, so that a certificate is computed when it will pass."""

from __future__ import annotations

import math

from .._objective.duality import Certificate
from .._objective.problem import Problem
from .._utils.sums import dot
from .._utils.types import Array
from .base import EpochStats


class GapEstimator:
    """Estimates decide only when to check. They never decide that a fit has converged."""

    def __init__(self, problem: Problem, tol: float, known_ratio: float | None = None) -> None:
        """``known_ratio`` is the ``ratio`` that a neighbouring problem ended with."""
        self.problem, self.tol, self.known_ratio = problem, tol, known_ratio
        self.ratio: float | None = None  # of the gap to the dual increase, at the last check
        self.increases: list[float] = []
        self.objective = math.nan
        self.raw = math.nan
        self.correction = 1.0
        self.settled = False  # whether `objective` is near its final value
        self.earliest, self.latest = 1, 20
        self.milestone = 0, 1.0, 0.0  # the epoch, error and increase at the last forecast

    def update(self, stats: EpochStats, table: Array | None) -> float:
        """Return the estimated error after an epoch."""
        self.increases = [*self.increases[-2:], max(stats.dual_increase, 1e-300)]
        rate = 0.5
        if len(self.increases) > 1:
            rate = (self.increases[-1] / self.increases[0]) ** (1 / (len(self.increases) - 1))
        rate = min(max(rate, 0.01), 0.7)
        if not self.settled and table is not None:
            self.objective = _rough_objective(self.problem, table)
            self.settled = stats.dual_increase < 0.03 * self.objective
        # An empirical curve, within a factor of three on most problems.
        ratio = rate * (1 + 12 * rate)
        if self.known_ratio is not None and len(self.increases) > 1:
            ratio = min(ratio, self.known_ratio)
        gap = self.increases[-1] * ratio + stats.penalty_gap
        self.raw = gap / self.objective if self.objective > 0 else math.inf
        if self.problem.penalty.is_zero:
            self.raw = math.sqrt(gap / max(self.objective, 1e-300))
        return self.correction * self.raw

    def epochs_left(self, error: float, epoch: int) -> float:
        """Extrapolate the rate between two checks. Return 0 while it is too early to tell."""
        (then, earlier, increase), tol = self.milestone, max(self.tol, 1e-13)
        if epoch < then + 16 or error <= tol:
            return 0
        self.milestone = epoch, error, self.increases[-1]
        # An error of 1 only says that the bound is still 0. The dual increase shows more.
        fall = earlier / error if error < 0.9 else increase / self.increases[-1]
        left = (epoch - then) * math.log(error / tol) / math.log(fall) if fall > 1 else math.inf
        return min(left + epoch / 2, 8 * epoch)  # rates tend to fall, and forecasts to fail

    def is_due(self, epoch: int) -> bool:
        hopeful = epoch >= self.earliest and self.correction * self.raw <= self.tol
        return hopeful or epoch >= self.latest

    def calibrate(self, certificate: Certificate, epoch: int) -> None:
        """Learn from a check. Later ones are spaced so that they stay a small part of the fit."""
        if 0 < self.raw < math.inf and self.correction * self.raw <= 10 * self.tol:
            # Under L1 a miss is mostly due to columns that now join the working set.
            growth = 2 if self.problem.penalty.l1 else 30
            self.correction = min(certificate.error / self.raw, growth * self.correction)
        if len(self.increases) > 1:
            self.ratio = certificate.gap / self.increases[-1]
        self.objective, self.settled = certificate.objective, epoch > 0
        self.earliest, self.latest = epoch + 1 + epoch // 16, epoch + max(20, epoch // 4)


def _rough_objective(problem: Problem, table: Array) -> float:
    """At the optimum, the mean of −loss* lies between the objective and twice it."""
    weights = problem.weights[problem.sample_rows]
    conjugates = problem.loss.conjugates(
        problem.targets[problem.sample_rows], table[problem.sample_rows]
    )
    return -0.75 * dot(weights, conjugates) / float(weights.sum())
