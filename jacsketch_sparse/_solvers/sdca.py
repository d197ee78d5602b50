"""Stochastic dual coordinate ascent."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.implicit import run_sdca
from .._objective.problem import Problem, SolverState
from .base import EpochStats, KernelState, Solver, intercept_norm
from .sampler import CurvatureSampler


class SDCA(Solver):
    """For a well-conditioned L2 problem, where the best step is 1 / (n l2).

    At that step the iterate is the running mean times −1 / l2, as in Shalev-Shwartz and Zhang's
    SDCA, so half of the state is redundant.
    """

    table_is_tight = True

    def __init__(
        self, problem: Problem, start: SolverState, sampler: CurvatureSampler, dtype: DTypeLike
    ) -> None:
        self.problem, self.sampler = problem, sampler
        self.state = KernelState(problem, start, 1, sampler.curvature, dtype)
        self.table = self.state.table
        self.prox_step = 1 / problem.penalty.l2
        if start.table is not None:
            self.state.coef[:] = -self.prox_step * problem.grad_avg_at(start)
        norm = intercept_norm(problem, problem.matrix.row_sq_norms)
        least = problem.n_active * sampler.min_intercept_step
        self.intercept_prox_step = max(self.prox_step * norm, least)

    def run_epoch(self) -> EpochStats:
        sq_norms, workspace = self.problem.matrix.row_sq_norms, self.state.workspace
        self.sampler.measure(sq_norms, self.intercept_prox_step / self.prox_step)
        rows = self.sampler.draw()
        self.state.intercept -= self.intercept_prox_step * np.asarray(workspace.intercept_grad_avg)
        return EpochStats(
            run_sdca(workspace, rows, sq_norms, self.prox_step, self.intercept_prox_step)
        )

    def point(self) -> SolverState:
        return SolverState(
            self.state.coef.astype(np.float64), self.state.intercept.copy(), self.table
        )
