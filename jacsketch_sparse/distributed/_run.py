"""The rounds of some outputs: stopping, history, and recovery from lost workers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from distributed import Future

from .._objective.duality import Certificate
from .._solvers.history import add_records, make_record
from .._solvers.options import SolverOptions
from .._utils.types import Record
from ._certificate import certify
from ._cluster import retry
from ._solver import ClusterSolver

_STALL = 30  # rounds without a lower objective or estimate


@dataclass
class Log:
    """What is recorded of one output."""

    history: list[Record] = field(default_factory=list)
    certificate: Certificate = field(default_factory=lambda: Certificate(math.inf, 0.0))


class Rounds:
    """A certificate takes a round of its own, and counts as an epoch like any other."""

    def __init__(
        self, solver: ClusterSolver, options: SolverOptions, make_shards: Callable[[], list[Future]]
    ) -> None:
        self.solver, self.options, self.make_shards = solver, options, make_shards
        self.logs, self.count, self.goal = [Log() for _ in solver.states], 0, options.tol
        self.lows, self.improved_at = (math.inf, math.inf), 0

    def run(self, began: float, watch: Callable[[Record], bool]) -> list[Log]:
        """Run until ``tol`` is certified, the rounds are spent, or ``watch`` returns True."""
        solver, tol, stopped = self.solver, self.options.tol, False
        while True:
            last = stopped or self._is_spent()
            if not (self.count and last) and not self._estimate() < self.goal:
                retry(self._step, solver.forget)
                stopped = watch(self._record(began, self.count + 1, False))
                continue
            for log, certificate in zip(
                self.logs, retry(self._certify, solver.forget), strict=True
            ):
                log.certificate = certificate
            completes = stopped or self.count == self.options.max_epochs  # that round's record
            record = self._record(began, self.count + (not completes), True)
            if last or watch(record) or all(log.certificate.error <= tol for log in self.logs):
                return self.logs
            self.goal = self._estimate() / 4

    def _estimate(self) -> float:
        return max(state.estimate for state in self.solver.states)

    def _record(self, began: float, epoch: int, certified: bool) -> Record:
        seconds, self.count = time.perf_counter() - began, epoch
        for log, state in zip(self.logs, self.solver.states, strict=True):
            record = make_record(
                epoch, seconds, log.certificate if certified else None, state.estimate
            )
            log.history[epoch - 1 :] = [
                record if certified else record | {"objective": state.objective}
            ]
        return add_records(epoch, self.logs)

    def _is_spent(self) -> bool:
        objective = sum(state.objective for state in self.solver.states)
        lows = min(self.lows[0], objective), min(self.lows[1], self._estimate())
        if lows != self.lows:
            self.lows, self.improved_at = lows, self.count
        stalled = self.options.tol > 0 and self.count > self.improved_at + _STALL
        return stalled or self.count >= self.options.max_epochs

    def _step(self) -> None:
        self.solver.shards = self.solver.shards or self.make_shards()
        self.solver.run_round(self.goal)

    def _certify(self) -> list[Certificate]:
        self.solver.shards = self.solver.shards or self.make_shards()
        return certify(self.solver, self.options.tol)
