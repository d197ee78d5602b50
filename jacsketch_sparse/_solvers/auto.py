"""method="auto": the fastest method for the problem, and a guard that replaces it if it stalls."""

from __future__ import annotations

import math

import numpy as np

from .._objective.duality import Certificate
from .._objective.problem import Problem, SolverState
from .base import EpochStats, Solver
from .catalyst import Catalyst
from .newton import Newton, dense_size, may_go_dense
from .point_saga import PointSAGA
from .sampler import CurvatureSampler
from .scaling import damping_scale, has_heavy_columns, jacobi_scale
from .sdca import SDCA
from .working_set import WorkingSet

# After each setback, the share of the smoothness bound below which no curvature falls.
_SAFEGUARDS = (0.0, 0.03, 0.3, 1.0)
_MIN_L1_SAFEGUARD = 0.05
_EASY = 3  # a typical row's smoothness over n l2
_CONJUGATE_GRADIENT_EPOCHS = 2000
_ROUNDING_FLOOR = 1e-13
_CACHE_BYTES = 2**20


class Auto(Solver):
    """Runs one stage at a time. The certificates decide when to move on."""

    def __init__(
        self, problem: Problem, start: SolverState, tol: float, rng: np.random.Generator
    ) -> None:
        self.problem, self.tol, self.rng = problem, max(tol, _ROUNDING_FLOOR), rng
        self.sampler = CurvatureSampler(problem, start, rng)
        self.epoch = self.setbacks = 0
        self.damped = self.single = False
        self.best, self.best_objective = (start if start.table is not None else None), math.inf
        self.milestone = (0, math.inf)  # the epoch and error from which the rate is measured
        self.min_increase = math.inf
        self.stage = self._first_stage(start)
        self._follow_stage()

    def run_epoch(self) -> EpochStats:
        if self.damped and self.epoch in (2, 5, 11, 23, 47, 95):  # curvatures have moved
            self.stage = self._stochastic_stage(self.stage.point())
        self.epoch += 1
        stats = self.stage.run_epoch()
        self.min_increase = min(
            self.min_increase, max(stats.dual_increase + stats.penalty_gap, 1e-20)
        )
        if not stats.dual_increase <= 1e12 * self.min_increase:
            self._restart()
            stats = EpochStats(0.0, penalty_gap=math.inf)
        self._follow_stage()
        return stats

    def point(self) -> SolverState:
        return self.stage.point()

    def on_gap_check(self, certificate: Certificate, point: SolverState) -> None:
        if certificate.objective <= self.best_objective:
            self.best = SolverState(point.coef, point.intercept)
            self.best_objective = certificate.objective
        if isinstance(self.stage, Newton):
            return
        remaining = self._epochs_remaining(certificate.error)
        # Rates tend to fall, so the longer a fit has run, the less its forecast is believed.
        if remaining and remaining + self.epoch / 2 > self._cost_of_newton(point):
            self.damped = False
            self.stage = Newton(self.problem, self.best or self.problem.null_model())
        elif self.single and (remaining > 0 or self.milestone[0] < self.epoch):
            self.single = False  # two checks have failed, or one very late: rounding may be why
            self.stage = self._stochastic_stage(point)
        elif remaining == math.inf:
            self._restart()
        else:
            self.stage.on_gap_check(certificate, point)
        self._follow_stage()

    def _follow_stage(self) -> None:
        self.table, self.table_is_tight = self.stage.table, self.stage.table_is_tight

    def _first_stage(self, start: SolverState) -> Solver:
        problem, (l2, l1, _) = self.problem, self.problem.penalty
        if l1 or not l2:
            return self._stochastic_stage(start)
        condition_number = self.sampler.measure(problem.matrix.row_sq_norms, 0) / (
            problem.n_active * l2
        )
        self.damped = condition_number > 30 and has_heavy_columns(problem, self.sampler)
        gains = problem.matrix.csr.data.itemsize == 4 or 8 * start.coef.size > _CACHE_BYTES
        self.single = gains and self.tol >= 1e-8 and condition_number < 1e3 and not self.damped
        if condition_number < _EASY:
            return SDCA(problem, start, self.sampler, np.float32 if self.single else np.float64)
        return self._stochastic_stage(start)

    def _stochastic_stage(self, start: SolverState) -> Solver:
        problem, sampler, safeguard = self.problem, self.sampler, self._safeguard
        if problem.penalty.l1:
            warm = self.epoch == 0 and start.table is not None
            return WorkingSet(problem, start, sampler, max(safeguard, _MIN_L1_SAFEGUARD), warm)
        if not problem.penalty.l2:
            return Catalyst(problem, start, sampler, jacobi_scale(problem, sampler), safeguard)
        scale = damping_scale(problem, sampler) if self.damped else None
        return PointSAGA(problem, start, sampler, np.float32 if self.single else np.float64, scale)

    @property
    def _safeguard(self) -> float:
        return _SAFEGUARDS[min(self.setbacks, len(_SAFEGUARDS) - 1)]

    def _restart(self) -> None:
        """Go back to the best model, with rates and steps nearer to those that have a proof."""
        problem, start = self.problem, self.best or self.problem.null_model()
        self.setbacks += 1
        self.single, self.min_increase, self.milestone = False, math.inf, (self.epoch, math.inf)
        if self.setbacks >= len(_SAFEGUARDS) and not problem.penalty.l1:
            self.damped, self.stage = False, Newton(problem, start)
            return
        table = problem.loss.derivatives(problem.targets, problem.margins(start))
        start = SolverState(start.coef, start.intercept, table)
        self.sampler = CurvatureSampler(problem, start, self.rng)
        self.sampler.min_curvature = self._safeguard * problem.loss.steepest_diagonal
        self.stage = self._stochastic_stage(start)

    def _epochs_remaining(self, error: float) -> float:
        """Extrapolate the recent rate. Return 0 while it is too early to tell."""
        epoch, earlier = self.milestone
        if earlier == math.inf and error < math.inf:
            self.milestone = self.epoch, error
            return 0
        if self.epoch < max(epoch + 16, 32) or error <= self.tol:
            return 0
        self.milestone = self.epoch, error
        if not error < earlier:
            return math.inf
        return (self.epoch - epoch) * math.log(error / self.tol) / math.log(earlier / error)

    def _cost_of_newton(self, point: SolverState) -> float:
        """Return about how many epochs' time Newton's method would take to finish."""
        problem, size = self.problem, dense_size(self.problem, point.coef)
        if not may_go_dense(problem, size):
            return math.inf if problem.penalty.l1 else _CONJUGATE_GRADIENT_EPOCHS
        n, width = problem.n_active, problem.loss.width
        # In multiply-adds of a matrix product, which are about 40 times cheaper than sparse ones.
        epoch = 40 * (problem.matrix.csr.nnz + 40 * n) * width**0.5 + 2e6
        step = n * size * (size + 100) + size**3 * (10 if problem.penalty.l1 else 1) + 2e7
        return min(10 * step / epoch, 400)
