"""Under L1, run the loop on a copy of the columns that are active or nearly so."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._data.columns import select_columns
from ..._objective.duality import Certificate
from ..._objective.problem import Problem, SolverState
from ..._utils.types import Array
from ..base import EpochStats, Solver
from .sdca import AcceleratedSDCA

_NEARLY_ACTIVE = 0.8  # of l1: a column whose gradient exceeds this joins the set
_CHECK_AT = 0.02  # of the last gap: when the set's own gap falls below this, look outside it
_SHRINK_AT = 0.6  # of the set's size: with fewer columns wanted, a new copy pays


class WorkingSet(Solver):
    """``AcceleratedSDCA`` on some columns, with the others' coefficients held at zero.

    Each certificate covers all columns, and its dual point shows which of them belong in the set.
    Reference: Massias, Gramfort and Salmon (2018).
    """

    name = AcceleratedSDCA.name
    table_is_tight = True

    def __init__(
        self, problem: Problem, start: SolverState, tol: float, rng: np.random.Generator
    ) -> None:
        self.problem, self.tol, self.rng = problem, tol, rng
        self.check_below, self.own_gap = math.inf, math.inf
        grad_avg = problem.grad_avg_at(start) if start.grad_avg is None else start.grad_avg
        start = replace(start, grad_avg=grad_avg)
        self._rebuild(start, self._columns_above(start, _NEARLY_ACTIVE))

    def run_epoch(self) -> EpochStats:
        increase, penalty_gap, _ = self.inner.run_epoch()
        self.table, self.own_gap = self.inner.table, increase + penalty_gap
        if self.check_below == math.inf:
            self.check_below = _CHECK_AT * self.own_gap
        return EpochStats(increase, penalty_gap, check=self.own_gap < self.check_below)

    def point(self) -> SolverState:
        point, coef = (
            self.inner.point(),
            np.zeros((self.problem.matrix.shape[1], self.problem.loss.width)),
        )
        coef[self.columns] = point.coef
        return replace(point, coef=coef)

    def on_gap_check(self, certificate: Certificate, point: SolverState) -> None:
        self.check_below = _CHECK_AT * min(certificate.gap, self.own_gap)
        point = SolverState(point.coef, point.intercept, certificate.dual, certificate.grad_avg)
        wanted = self._columns_above(point, _NEARLY_ACTIVE)
        missing = not np.isin(self._columns_above(point, 1), self.columns, kind="table").all()
        if missing or len(wanted) < _SHRINK_AT * len(self.columns):
            safeguard = self.inner.safeguard
            del self.inner  # frees the old copy first
            self._rebuild(point, wanted)
            self.inner.safeguard = safeguard
        else:
            self.inner.on_gap_check(certificate, self.inner.point())

    def _columns_above(self, point: SolverState, share: float) -> Array:
        """Return the columns that are active, or have a gradient of over this share of l1."""
        assert point.grad_avg is not None
        wanted = (np.abs(point.grad_avg) > share * self.problem.penalty.l1) | (point.coef != 0)
        columns = np.flatnonzero(wanted) // wanted.shape[1]
        return columns[np.diff(columns, prepend=-1) > 0] if len(columns) else np.array([0])

    def _rebuild(self, point: SolverState, columns: Array) -> None:
        assert point.grad_avg is not None
        whole = self.problem.matrix
        matrix = select_columns(whole, columns, whole.nbytes / 8 if whole.mapped else math.inf)
        if matrix is None:
            matrix, columns = whole, np.arange(whole.shape[1])
        start = replace(point, coef=point.coef[columns], grad_avg=point.grad_avg[columns])
        self.inner = AcceleratedSDCA(
            replace(self.problem, matrix=matrix), start, self.tol, self.rng
        )
        self.columns, self.table, self.own_gap = columns, self.inner.table, math.inf
