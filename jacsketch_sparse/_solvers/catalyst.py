"""Accelerated proximal point around dual coordinate ascent."""

from __future__ import annotations

import math

import numpy as np

from .._kernels.implicit import run_sdca
from .._objective.penalty import soft_threshold
from .._objective.problem import Problem, SolverState
from .._utils.sums import dot
from .._utils.types import Array
from .base import EpochStats, KernelState, Solver
from .sampler import CurvatureSampler


class Catalyst(Solver):
    """Accelerated proximal point, for L1, elastic net or no penalty.

    Each subproblem gets one epoch of dual ascent, and the centre then moves with Nesterov's
    momentum, as in Lin, Mairal and Harchaoui's Catalyst. The momentum restarts when it points
    uphill (O'Donoghue and Candès). Column j moves scale_j times as freely as the others, and
    all vectors here hold x / scale.
    """

    table_is_tight = True

    def __init__(
        self,
        problem: Problem,
        start: SolverState,
        sampler: CurvatureSampler,
        scale: Array,
        safeguard: float,
    ) -> None:
        self.problem, self.sampler, self.safeguard = problem, sampler, safeguard
        self.state = KernelState(problem, start, 1, sampler.curvature, scale=scale)
        self.table = self.state.table
        self.scale = scale[:, None]
        self.sq_norms = problem.row_squares(scale)
        self.active_sq_norms = self.sq_norms.copy()
        self.position = start.coef / self.scale
        self.mean = problem.grad_avg_at(start)
        self.velocity = np.zeros_like(self.position)
        self.intercept_velocity = np.zeros_like(start.intercept)
        self.streak = 0
        self.prox_step = math.inf
        l2 = problem.penalty.l2
        self.max_prox_step = 1 / (l2 * scale.max()) if l2 else math.inf

    def run_epoch(self) -> EpochStats:
        problem, state, (l2, l1, _) = self.problem, self.state, self.problem.penalty
        prox_step, intercept_prox_step = self._choose_prox_step()
        rows = self.sampler.draw()

        momentum = min(self.streak / (self.streak + 3), 0.95) * (1 - self.safeguard**2)
        centre = self.position + momentum * self.velocity
        pull = centre * (1 - prox_step * l2 * self.scale) if l2 else centre
        state.coef[:] = pull - prox_step * self.mean
        intercept = state.intercept.copy()
        state.intercept += momentum * self.intercept_velocity
        state.intercept -= intercept_prox_step * np.asarray(state.workspace.intercept_grad_avg)

        dual_increase = run_sdca(
            state.workspace,
            rows,
            self.sq_norms,
            prox_step,
            intercept_prox_step,
            prox_step * l1,
            self.safeguard,
            self.active_sq_norms,
        )

        self.mean = (pull - state.coef) / prox_step
        position = soft_threshold(state.coef, prox_step * l1)
        self.velocity, self.position = position - self.position, position
        self.intercept_velocity = state.intercept - intercept
        uphill = dot((centre - position) * self.scale, self.velocity) > 0
        self.streak = 0 if uphill else self.streak + 1
        return EpochStats(
            dual_increase, problem.penalty.duality_gap(position * self.scale, self.mean)
        )

    def point(self) -> SolverState:
        return SolverState(self.position * self.scale, self.state.intercept.copy(), self.table)

    def _choose_prox_step(self) -> tuple[float, float]:
        """Return the longest prox_step at which one epoch still makes headway on the subproblem."""
        m = self.problem.n_active
        typical = self.problem.typical_sq_norm(self.active_sq_norms) or 1.0
        smoothness = self.sampler.measure(self.active_sq_norms, 0.1 * typical)
        self.prox_step = min(0.4 * m / smoothness, 4 * self.prox_step, self.max_prox_step)
        if not self.problem.fit_intercept:
            return self.prox_step, 0.0
        return self.prox_step, max(
            0.1 * typical * self.prox_step, m * self.sampler.min_intercept_step
        )
