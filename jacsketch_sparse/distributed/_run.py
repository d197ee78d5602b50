"""The rounds of one output: stopping, history, and recovery from lost workers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from distributed import Future

from .._objective.duality import Certificate
from .._objective.problem import SolverState
from .._solvers.history import make_record
from .._solvers.options import SolverOptions
from .._utils.types import Record
from ._cluster import retry
from ._solver import SubspaceNewton

_STALL = 30  # rounds without a lower objective or estimate


class Rounds:
    """A certificate takes a round of its own, and counts as an epoch like any other."""

    def __init__(
        self,
        solver: SubspaceNewton,
        options: SolverOptions,
        make_shards: Callable[[], list[Future]],
    ) -> None:
        self.solver, self.options, self.make_shards = solver, options, make_shards
        self.history: list[Record] = []
        self.check_below = options.tol
        self.lows, self.improved_at = (math.inf, math.inf), 0

    def run(self, began: float, watch: Callable[[Record], bool]) -> tuple[SolverState, Certificate]:
        """Run until ``tol`` is certified, the rounds are spent, or ``watch`` returns True."""
        solver, tol, stopped = self.solver, self.options.tol, False
        while True:
            last = stopped or self._is_spent()
            if not (self.history and last) and not solver.estimate < self.check_below:
                retry(self._step, solver.forget)
                self._record(began, None)
                self.history[-1]["objective"] = solver.objective
                stopped = watch(self.history[-1])
                continue
            point, certificate = retry(self._certify, solver.forget)
            if stopped or len(self.history) == self.options.max_epochs:
                self.history.pop()  # the certificate completes that round's record
            self._record(began, certificate)
            if last or watch(self.history[-1]) or certificate.error <= tol:
                return point, certificate
            self.check_below = solver.estimate / 4

    def _record(self, began: float, seen: Certificate | None) -> None:
        seconds, epoch = time.perf_counter() - began, len(self.history) + 1
        self.history.append(make_record(epoch, seconds, seen, self.solver.estimate))

    def _is_spent(self) -> bool:
        lows = min(self.lows[0], self.solver.objective), min(self.lows[1], self.solver.estimate)
        if lows != self.lows:
            self.lows, self.improved_at = lows, len(self.history)
        stalled = self.options.tol > 0 and len(self.history) > self.improved_at + _STALL
        return stalled or len(self.history) >= self.options.max_epochs

    def _step(self) -> None:
        self.solver.shards = self.solver.shards or self.make_shards()
        self.solver.run_round()

    def _certify(self) -> tuple[SolverState, Certificate]:
        if not self.solver.shards:
            self._step()
        return self.solver.certify()
