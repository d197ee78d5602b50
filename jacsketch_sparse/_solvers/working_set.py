"""L1 and elastic net on a copy of the columns that are, or may become, active."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._data.columns import select_columns
from .._objective.duality import Certificate
from .._objective.problem import Problem, SolverState
from .._utils.types import Array
from .base import EpochStats, Solver
from .catalyst import Catalyst
from .quasi_newton import OWLQN
from .sampler import CurvatureSampler
from .scaling import jacobi_scale

_NEARLY_ACTIVE = 0.8  # of l1: a column whose gradient exceeds this joins the set
_REVIEW_AT = 0.02  # of the last gap: when the set's own gap falls below this, look outside it
_SHRINK_AT = 0.6  # of the set's size: with fewer columns wanted, a new copy pays
_TALL = 30  # rows per column of the set, from which a warm start is best finished by passes


class WorkingSet(Solver):
    """Each certificate covers all columns, and its dual point shows which of them belong here."""

    table_is_tight = True

    def __init__(
        self,
        problem: Problem,
        start: SolverState,
        sampler: CurvatureSampler,
        safeguard: float,
        warm: bool,
    ) -> None:
        self.problem, self.sampler, self.safeguard = problem, sampler, safeguard
        self.start = start
        self.inner: Catalyst | OWLQN | None = None
        self.may_use_passes = warm and problem.loss.width == 1
        self.columns = np.empty(0, np.intp)
        self.check_below, self.own_gap = 0.0, math.inf

    def run_epoch(self) -> EpochStats:
        if self.inner is None:  # the start has had no review
            mean = self.problem.grad_avg_at(self.start)
            self._choose_columns(mean, replace(self.start, grad_avg=mean))
        assert self.inner is not None
        if isinstance(self.inner, OWLQN) and self.inner.stalled:
            self.may_use_passes = False
            self._begin(self.inner.problem, self.inner.point())
        dual_increase, penalty_gap, _ = self.inner.run_epoch()
        self.table, self.own_gap = self.inner.table, dual_increase + penalty_gap
        return EpochStats(dual_increase, penalty_gap, check=self.own_gap < self.check_below)

    def point(self) -> SolverState:
        if self.inner is None:
            return self.start
        point = self.inner.point()
        coef = np.zeros(self.start.coef.shape)
        coef[self.columns] = point.coef
        return replace(point, coef=coef, columns=(self.inner.problem.matrix, self.columns))

    def on_gap_check(self, certificate: Certificate, point: SolverState) -> None:
        assert certificate.grad_avg is not None
        point.columns = None  # lets the old copy go before a new one is made
        if point.table is not None:
            point = SolverState(point.coef, point.intercept, certificate.dual, certificate.grad_avg)
        self._choose_columns(certificate.grad_avg, point)
        self.check_below = _REVIEW_AT * min(certificate.gap, self.own_gap)

    def _choose_columns(self, mean: Array, point: SolverState) -> None:
        pressure = np.abs(mean).max(axis=1) / self.problem.penalty.l1
        wanted = (pressure > _NEARLY_ACTIVE) | point.coef.any(axis=1)
        wanted[pressure.argmax()] = True
        pressure[self.columns] = 0
        if (
            self.inner is None
            or pressure.max() > 1
            or wanted.sum() < _SHRINK_AT * len(self.columns)
        ):
            self._rebuild(np.flatnonzero(wanted), point)

    def _rebuild(self, columns: Array, point: SolverState) -> None:
        whole, self.inner = self.problem.matrix, None  # frees the old copy first
        matrix = select_columns(whole, columns, whole.nbytes / 8 if whole.mapped else math.inf)
        if matrix is None:
            matrix, columns = whole, np.arange(whole.shape[1])
        problem = replace(self.problem, matrix=matrix)
        mean = None if point.grad_avg is None else point.grad_avg[columns]
        self.columns, self.own_gap = columns, math.inf
        self._begin(problem, SolverState(point.coef[columns], point.intercept, point.table, mean))

    def _begin(self, problem: Problem, start: SolverState) -> None:
        if self.may_use_passes and problem.n_active >= _TALL * len(start.coef):
            self.inner = OWLQN(problem, start)
        else:
            scale = jacobi_scale(problem, self.sampler)
            self.inner = Catalyst(problem, start, self.sampler, scale, self.safeguard)
        self.table = self.inner.table
