"""Sweeps in minibatches of τ rows, which fill vector lanes and give a team of threads its work.

τ and the arithmetic follow from the data alone, so no bit depends on the number of threads.
"""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..._kernels.sdca import Sweep, overlap
from ..._objective.problem import Problem, SolverState
from ..._utils.sums import dot
from ..._utils.threads import available_cores
from ..._utils.types import Array

_MAX_BATCH_SIZE = 16
_BATCH_WORK = 2500  # beyond which a batch's state leaves the cache before it is scattered to
_INTERFERENCE = 0.5  # how much of a row's step the rest of its batch may take too; 2 diverges
_SURGE = 100  # times the least dual increase so far: a sweep with more halves τ
_SAMPLE = 64  # rows whose overlap is measured
_TEAM_WORK = 5_000_000  # of a sweep that is worth starting threads for
_THREAD_WORK = 300  # of a thread's part of a batch, to outweigh the exchange of its margins
_MAX_RANGE = {1: 1e6, 2: 4096}  # of ‖a‖ / √l2, for exact sums in 52 bits (one lane) and in 31


class Minibatches:
    """Chooses τ for a ``Sweep``, and runs it.

    A batch's rows do not see each other's steps, so where they overlap they correct the same error
    more than once. τ keeps that in bounds (compare Takáč, Richtárik and Srebro, 2015).
    """

    def __init__(
        self, problem: Problem, start: SolverState, sweep: Sweep, scale: Array | None, single: bool
    ) -> None:
        self.problem, self.sweep, self.scale, width = problem, sweep, scale, problem.loss.width
        self.row_work = problem.pass_work / len(problem.weights)
        self.count, self.retry_at, self.overlap, self.least_increase = 0, 0, -1.0, math.inf
        self.largest = min(_MAX_BATCH_SIZE, math.ceil(_BATCH_WORK / self.row_work))
        suits_team = (
            problem.pass_work > _TEAM_WORK
            and problem.matrix.csr.nnz > 40 * len(problem.weights)
            and not (problem.penalty.l1 or len(problem.matrix.csr.centred))
            and (single or width == 1)
        )
        sweep.bound = _bound_margins(problem, start) if suits_team else 0
        if width > 1:  # one row fills the lanes
            self.largest = max(self.largest, 2) if sweep.bound else min(self.largest, 4)

    def run(self, rows: Array, curvature: Array, sq_norms: Array) -> None:
        sweep, self.count = self.sweep, self.count + 1
        if self.largest > 1 and len(rows):
            sample = rows[: min(_SAMPLE, len(rows) // 16 + 8)]
            sweep.batch_size = self._choose_size(sample, curvature, sq_norms)
        size = min(self.problem.matrix.n_jobs, int(sweep.batch_size * self.row_work / _THREAD_WORK))
        worthwhile = sweep.bound and size > 1 and len(rows) * self.row_work > _TEAM_WORK / 2
        if worthwhile and self.count >= self.retry_at and available_cores() > 1:
            rows = self._time_one_thread(rows)
            rows = rows[self._run_team(rows, min(size, available_cores())) :]
            if len(rows):  # the machine is busy, or its cores are far apart
                self.retry_at = 2 * self.count + 1
        if len(rows):
            sweep.run(rows)
        increase = float(sweep.increases.sum())
        if not increase <= _SURGE * self.least_increase:  # the batches may be why
            self.largest, self.least_increase = (sweep.batch_size + 1) // 2, increase
            sweep.batch_size = self.largest
        self.least_increase = min(self.least_increase, increase or math.inf)

    def _choose_size(self, sample: Array, curvature: Array, sq_norms: Array) -> int:
        problem, loss = self.problem, self.problem.loss
        if self.count.bit_count() == 1 or self.overlap < 0:  # the drawn rows change ever less
            self.overlap = overlap(problem.matrix.csr, sample, self.scale)
        # A hinge's flat rows may wake.
        bend = min(loss.smoothness, 1e100) if loss.is_hinge else curvature[sample]
        lengths = self.sweep.step * bend * problem.weights[sample] * sq_norms[sample]
        gain = 1 - float((1 / (1 + lengths)).sum()) / len(sample)  # of a row's error, in one step
        # All rows share the intercept, whose step ``StepSize`` sets in these two ways.
        by_intercept = (0.1 * gain + 8 / problem.n_active) * problem.fit_intercept
        size = 1 + _INTERFERENCE / (gain * self.overlap + by_intercept + 1e-9)
        return int(min(self.largest, size)) if size >= 1 else 1

    def _time_one_thread(self, rows: Array) -> Array:
        """Set the pace that a team must beat, on a few whole batches. Return the other rows."""
        sweep = self.sweep
        count = sweep.batch_size * (len(rows) // (32 * sweep.batch_size) + 1)
        for _ in range(1 if sweep.pace < math.inf else 3):  # the first meets a cold cache
            began = time.perf_counter()
            rows = rows[sweep.run(rows[:count]) :]
            sweep.pace = min(sweep.pace, (time.perf_counter() - began) / count)
        return rows

    def _run_team(self, rows: Array, size: int) -> int:
        """Give each thread a range of columns, in whole cache lines, with as many entries."""
        csr, sweep = self.problem.matrix.csr, self.sweep
        columns = np.sort(csr.indices[:: csr.nnz // 4000 | 1])
        inner = columns[np.arange(1, size) * len(columns) // size] // 32 * 32
        cuts, mailboxes = [0, *inner.tolist(), csr.n_columns], sweep.make_mailboxes(size)
        with ThreadPoolExecutor(size - 1) as pool:
            try:
                others = [pool.submit(sweep.run, rows, cuts, r, mailboxes) for r in range(1, size)]
                done = sweep.run(rows, cuts, 0, mailboxes)
            finally:
                mailboxes[-1] = 1  # ends the sweep
        for other in others:
            other.result()
        return done


def _bound_margins(problem: Problem, start: SolverState) -> float:
    """Return a power of two above ‖a‖ ‖x‖, or 0 if sums on its grid would be too coarse."""
    l2, norm = problem.penalty.l2, math.sqrt(problem.matrix.row_sq_norms.max())
    if not norm < _MAX_RANGE[min(problem.loss.width, 2)] * math.sqrt(l2):
        return 0
    # The optimum's penalty is below the objective at 0.
    at_zero = float(np.abs(problem.targets).max()) ** 2 / 2
    if problem.loss.classifies:
        at_zero = max(1, math.log(problem.loss.width))
    radius = math.sqrt(2 * at_zero / l2)
    if start.table is not None:
        radius = max(radius, math.sqrt(dot(start.coef, start.coef)))
    return math.ldexp(1, math.frexp(norm * radius)[1]) if norm * radius < 1e300 else 0
