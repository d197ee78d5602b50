"""Implicit SAGA with curvature sampling, for a positive L2 penalty alone."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.implicit import run_point_saga
from .._objective.problem import Problem, SolverState
from .._utils.types import Array
from .base import EpochStats, KernelState, Solver, intercept_norm
from .sampler import CurvatureSampler


class PointSAGA(Solver):
    """The step is that of Defazio's Point-SAGA, with local curvature in place of its bound.

    With ``scale``, column j's step is multiplied by scale_j ≤ 1 and the state holds x / scale.
    All columns must decay at one rate to stay lazy, so the decay that a column should not have
    had is given back through the running mean, at the value from the epoch's start.
    """

    table_is_tight = True

    def __init__(
        self,
        problem: Problem,
        start: SolverState,
        sampler: CurvatureSampler,
        dtype: DTypeLike = np.float64,
        scale: Array | None = None,
    ) -> None:
        self.problem, self.sampler, self.scale = problem, sampler, scale
        self.state = KernelState(problem, start, 2, sampler.curvature, dtype, scale)
        self.table = self.state.table
        if start.table is not None:
            self.state.coef[:] = start.coef if scale is None else start.coef / scale[:, None]
            self.state.grad_avg[:] = problem.grad_avg_at(start)
        self.sq_norms = problem.matrix.row_sq_norms if scale is None else problem.row_squares(scale)
        self.intercept_norm = intercept_norm(problem, self.sq_norms)
        if scale is not None:
            self.scaled = np.flatnonzero(scale < 1)
            self.excess_decay = problem.penalty.l2 * (1 - scale[self.scaled, None])

    def run_epoch(self) -> EpochStats:
        l2 = self.problem.penalty.l2
        convexity = self.problem.n_active * l2
        ease = math.sqrt(convexity / self.sampler.measure(self.sq_norms, self.intercept_norm))
        step = min(1, 0.7 * ease) / convexity
        rows = self.sampler.draw()
        intercept_step = max(step * self.intercept_norm, self.sampler.min_intercept_step)
        if self.scale is not None:
            refund = self.excess_decay * self.state.coef[self.scaled]
            self.state.grad_avg[self.scaled] -= refund
        dual_increase = run_point_saga(
            self.state.workspace,
            rows,
            self.sampler.importance_weight,
            self.sq_norms,
            step,
            intercept_step,
            l2,
        )
        if self.scale is not None:
            self.state.grad_avg[self.scaled] += refund
        return EpochStats(dual_increase)

    def point(self) -> SolverState:
        coef = self.state.coef.astype(np.float64)
        if self.scale is not None:
            coef *= self.scale[:, None]
        return SolverState(coef, self.state.intercept.copy(), self.table)
