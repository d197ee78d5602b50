"""L-BFGS within an orthant, for an L1 problem with one margin and far more rows than columns."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from .._objective.penalty import soft_threshold
from .._objective.problem import Problem, SolverState
from .._utils.sums import dot
from .._utils.types import Array
from .base import EpochStats, Solver

_MEMORY = 8
_PATIENCE = 12  # passes in which the gap must fall tenfold


class OWLQN(Solver):
    """After Andrew and Gao's OWL-QN, from a diagonal Hessian of the centred columns.

    An epoch is one pass over the rows in order, which costs about half a stochastic epoch, and it
    gains far more from a good start. The intercept is the last entry of ``x``.
    """

    table_is_tight = True

    def __init__(self, problem: Problem, start: SolverState) -> None:
        self.problem = problem
        self.x = np.append(start.coef, start.intercept)
        self.table, self.gradient = self._differentiate(self.x)
        self._measure_columns(self.table)
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self.length = 1.0
        self.idle, self.goal = 0, math.inf

    @property
    def stalled(self) -> bool:
        """Whether the problem is so badly conditioned that stochastic epochs would be faster."""
        return self.idle >= _PATIENCE

    def run_epoch(self) -> EpochStats:
        x, l1 = self.x, self.problem.penalty.l1
        steepest = self.gradient.copy()
        steepest[:-1] = np.where(
            x[:-1], steepest[:-1] + l1 * np.sign(x[:-1]), soft_threshold(steepest[:-1], l1)
        )
        trial = x - self.length * self._direction(steepest)
        orthant = np.where(x, x, -steepest)[:-1]
        trial[:-1][trial[:-1] * orthant < 0] = 0
        table, gradient = self._differentiate(trial)
        step, change = trial - x, gradient - self.gradient
        # The slopes at both ends judge the step: the objective would cost as much as the pass.
        slope, bend = dot(steepest, step), dot(change, step)
        if bend <= -1.8 * slope:
            self.x, self.table, self.gradient, self.length = trial, table, gradient, 1.0
            self.pairs.append((step, change))
        else:
            self.length *= -slope / bend if 0 < -slope < bend < -10 * slope else 0.1
        gap = self._gap()
        self.idle, self.goal = (0, gap / 10) if gap < self.goal else (self.idle + 1, self.goal)
        return EpochStats(0.0, gap)

    def point(self) -> SolverState:
        return SolverState(self.x[:-1, None].copy(), self.x[-1:].copy(), self.table)

    def _differentiate(self, x: Array) -> tuple[Array, Array]:
        """Return the derivatives, and the gradient of all but the L1 penalty."""
        problem = self.problem
        margins = problem.margins(SolverState(x[:-1, None], x[-1:]))
        table = problem.loss.derivatives(problem.targets, margins)
        gradient = problem.gradient(table)[:, 0]
        gradient[:-1] += problem.penalty.l2 * x[:-1]
        return table, gradient

    def _measure_columns(self, table: Array) -> None:
        problem = self.problem
        curvatures = problem.loss.curvatures(problem.targets, table)
        curvatures += 0.01 * curvatures.mean() + 1e-30
        self.total = dot(problem.weights, curvatures)
        self.centres = problem.grad_avg(curvatures)[:, 0] * (problem.fit_intercept / self.total)
        squares = problem.matrix.column_squares(problem.weights * curvatures[:, 0])
        spread = np.maximum(squares - self.total * self.centres**2, 1e-3 * squares)
        self.diagonal = spread + problem.penalty.l2 + 1e-290

    def _direction(self, steepest: Array) -> Array:
        """Run the two-loop recursion on the coefficients that are free to move."""
        free = (self.x != 0) | (steepest != 0)
        free[-1] = self.problem.fit_intercept
        masked = [(s * free, y * free) for s, y in self.pairs]
        pairs = [(s, y, bend) for s, y in masked if (bend := dot(s, y)) > 0]

        def precondition(v: Array) -> Array:
            head = (v[:-1] - v[-1] * self.centres) / self.diagonal * free[:-1]
            return np.append(head, v[-1] / self.total - dot(self.centres, head))

        q, shares = steepest.copy(), []
        for s, y, bend in reversed(pairs):
            shares.append(dot(s, q) / bend)
            q -= shares[-1] * y
        q = precondition(q)
        if pairs:
            _, y, bend = pairs[-1]
            q *= bend / (dot(y, precondition(y)) or math.inf)
        for (s, y, bend), share in zip(pairs, reversed(shares), strict=True):
            q += (share - dot(y, q) / bend) * s
        return q

    def _gap(self) -> float:
        """The derivatives are fresh, so only the penalty and the intercept leave a gap."""
        penalty, coef, imbalance = self.problem.penalty, self.x[:-1], self.gradient[-1]
        mean = self.gradient[:-1] - penalty.l2 * coef - imbalance * self.centres
        return penalty.duality_gap(coef, mean) + imbalance**2 / self.total
