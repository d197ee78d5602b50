"""Newton's method for the plain hinge, which has no curvature of its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._losses.scalar import RoundedHinge
from ..._objective.duality import Certificate
from ..._objective.problem import Problem, SolverState
from ..base import EpochStats, Solver
from .factorisation import Factorisation
from .newton import Newton


class AugmentedLagrangian(Solver):
    """The method of multipliers, with ``Newton`` on each subproblem.

    Solves a ``Problem`` with the hinge loss. A subproblem has the kink rounded over a width τ, and
    moved so that row i's derivative on the margin is its multiplier α_i. Its solution's derivatives
    are the next multipliers, and τ shrinks while it is wide or progress is slow.

    Reference: Yan and Li (2020), after Rockafellar (1976).
    """

    name = Newton.name
    asks_for_checks = table_is_tight = True

    def __init__(
        self,
        problem: Problem,
        start: SolverState,
        tol: float,
        max_epochs: float,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.tol, self.epochs_left, self.rng = problem, tol, max_epochs, rng
        self.width, self.error = 0.3, math.inf
        self._begin(start, 1e-3)

    def run_epoch(self) -> EpochStats:
        self.newton.epoch, self.epoch = self.epoch, self.epoch + 1
        stats = self.newton.run_epoch()
        self.epochs_left, self.table = self.epochs_left - 1, self.newton.table
        return stats

    def point(self) -> SolverState:
        return self.newton.point()

    def on_gap_check(self, certificate: Certificate, point: SolverState) -> None:
        last = self.newton
        if self.width > 1e-3 or certificate.error > self.error / 2:
            self.width = max(self.width / 3, 1e-9)
        self.error = certificate.error
        self._begin(point, max(min(certificate.error / 30, self.newton.tol), self.tol / 10))
        if isinstance(last.inner, Factorisation):
            self.newton.inner = Factorisation(self.newton.problem)

    def _begin(self, start: SolverState, tol: float) -> None:
        multipliers = 0 if start.table is None else np.minimum(np.abs(start.table[:, 0]), 1)
        targets = self.problem.targets * (1 + self.width * multipliers)
        rounded = replace(self.problem, loss=RoundedHinge(self.width), targets=targets)
        self.newton = Newton(
            rounded, replace(start, grad_avg=None), tol, self.epochs_left, self.rng
        )
