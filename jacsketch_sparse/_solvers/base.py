"""What the driver needs of a solver, and the arrays that a compiled solver hands to its kernel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.csr import ColumnState, aligned_zeros
from .._kernels.workspace import Workspace
from .._objective.duality import Certificate
from .._objective.penalty import Penalty
from .._objective.problem import Problem, SolverState
from .._utils.types import Array, Record


class EpochStats(NamedTuple):
    """What an epoch reveals about the gap at no extra cost."""

    dual_increase: float  # the rise in the dual objective; NaN if the solver has blown up
    penalty_gap: float = 0.0  # the penalty's share of the gap, where the solver knows it
    check: bool = False  # asks for a certificate


class Solver(ABC):
    """Moves toward the optimum of one ``Problem``. The driver decides when it has arrived."""

    epoch = 0
    name: str  # for ``FitResult.info``
    info: dict[str, Any] | None = None  # more for it
    table: Array | None = None  # the live table of derivatives
    asks_for_checks = False  # whether the solver alone says when a certificate is due
    epoch_cost = 1.0  # below 1 if other outputs share the epochs
    table_is_tight = False  # whether fresh derivatives rarely certify sooner than the table

    @abstractmethod
    def run_epoch(self) -> EpochStats:
        """Do about one pass's worth of work."""

    @abstractmethod
    def point(self) -> SolverState:
        """Return the current model in new arrays, with the live table."""

    def on_gap_check(self, certificate: Certificate, point: SolverState) -> None:  # noqa: B027
        """Learn from a certificate that did not meet the tolerance."""


class WarmStart(NamedTuple):
    """Where a solver starts, on the solver's columns."""

    state: SolverState
    predicted: bool = False  # by a path; it is then too unlikely to be optimal to be worth a check
    gap_ratio: float | None = None  # what the ``GapEstimator`` of the fit before it has learnt
    resume: SolverState | None = None  # where an unfinished fit had got to, past its best model
    epochs_done: int = 0  # by that fit and those before it, so that this one draws other rows


@dataclass
class SolverResult:
    """What the fit of one output ends with."""

    model: SolverState  # on the user's columns, with the user's intercept
    targets: Array | None  # those that its table was built for
    penalty: Penalty
    certificate: Certificate
    converged: bool
    history: list[Record]
    solvers: tuple[str, ...] = ()  # the names of those that ran
    last: SolverState | None = None  # an unfinished solver's last point, as ``model`` is held
    epochs_done: int = 0  # including those of the unfinished fits that it went on from
    info: dict[str, Any] | None = None  # the last solver's
    next_start: WarmStart | None = None  # if a path is to go on from here


class KernelState:
    """The arrays that a kernel updates, bound into its workspace."""

    def __init__(
        self,
        problem: Problem,
        start: SolverState,
        lanes_per_class: int,
        curvature: Array,
        dtype: DTypeLike = np.float64,
        scale: Array | None = None,
    ) -> None:
        (n, d), k = problem.matrix.shape, problem.loss.width
        width = (
            lanes_per_class if k == 1 else _padded(lanes_per_class * k, np.dtype(dtype).itemsize)
        )
        self.lanes = lanes = aligned_zeros(d, width, dtype)
        self.coef = lanes[:, :k]  # the iterate, or what it is read from
        self.grad_avg = lanes[:, k : lanes_per_class * k]
        self.table = aligned_zeros(n, k, np.float64)
        if start.table is not None:
            self.table[:] = start.table
        self.intercept = start.intercept.copy()
        self.workspace = Workspace(
            ColumnState(problem.matrix.csr, lanes, scale),
            problem.loss.code,
            problem.targets,
            problem.lane_weights,
            self.table,
            self.intercept,
            curvature,
        )


def _padded(width: int, itemsize: int) -> int:
    """Round wide state up to whole cache lines, or to half of one."""
    unit = (32 if width * itemsize <= 32 else 64) // itemsize
    return -(-width // unit) * unit
