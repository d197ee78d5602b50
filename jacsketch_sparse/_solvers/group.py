"""Separate outputs in one loop, where they share each row and take a vector lane each."""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np

from .._data.dataset import Dataset
from .._objective.duality import pass_over_tables
from .._objective.problem import Problem, SolverState
from .._utils import memory
from .._utils.lanes import GROUP_WIDTH, join_lanes, split_lanes
from .base import EpochStats, Solver
from .driver import Driver
from .loop.sampler import condition_number
from .loop.sdca import AcceleratedSDCA, is_easy
from .selection import suits_loop

_MAX_EPOCHS = 100  # slow outputs need fewer of their own, which skip more rows
_MIN_LANES = 4  # fewer outputs are always quicker one after another
_PATIENCE = 4  # epochs that most outputs wait for the rest to be due for a certificate
_GRACE = 8  # epochs that the last few get to finish in, since a new loop starts without momentum
_BYTES = 100  # that a lane takes for each row and column


def split_into_groups(dataset: Dataset, may_share: bool) -> list[range]:
    """Return ranges of outputs, as large as lanes and memory allow, whatever ``n_jobs`` is."""
    count, size = dataset.outputs.count, GROUP_WIDTH * _BYTES * sum(dataset.solver_matrix.shape)
    shares = may_share and count >= _MIN_LANES and size < memory.capacity() / 8
    n_groups = -(-count // GROUP_WIDTH) if shares else count
    return [range(i * count // n_groups, (i + 1) * count // n_groups) for i in range(n_groups)]


class Group:
    """Runs some outputs' drivers: together while that pays, and then each alone.

    Each output keeps its own driver, and so its own history, certificate and way to the finisher.
    """

    def __init__(self, drivers: list[Driver]) -> None:
        self.drivers, self.lanes = drivers, list[_Lane]()
        self.waited = self.overtime = 0
        members = [driver for driver in drivers if not driver.finished]
        members = [m for m in members if _have_same_rows(m.problem, members[0].problem)]
        if len(members) >= _MIN_LANES:
            first = members[0]
            self.break_even = _break_even(first.problem)
            share = self.break_even / len(members)
            given = first.problem, first.start, first.options, first.epochs_before
            if share < 1 and suits_loop(*given, share):
                self._form(members, share)

    def run_epoch(self) -> None:
        """Advance every unfinished output."""
        sharing = [lane.driver for lane in self.lanes]
        alone = [d for d in self.drivers if not d.finished and d not in sharing]
        if sharing:
            self.run_shared_epoch()
        for driver in alone:
            driver.run_epoch()

    def run_shared_epoch(self) -> None:
        loop = self.lanes[0].loop
        loop.run_epoch()
        due = self._choose_checks([x for x in self.lanes if x.driver.observe(x.run_epoch())])
        shared = [lane for lane in due if lane.is_in_use]
        problems, points = [lane.driver.problem for lane in shared], [x.point() for x in shared]
        known = dict(zip(shared, pass_over_tables(problems, points) if shared else (), strict=True))
        for lane in self.lanes:
            lane.driver.close_epoch(lane in due, known.get(lane))

        self.lanes = [lane for lane in self.lanes if lane.is_in_use and not lane.driver.finished]
        self.overtime += len(self.lanes) < self.break_even or loop.epoch > _MAX_EPOCHS
        if self.overtime > _GRACE:
            while self.lanes:
                lane = self.lanes.pop()
                lane.driver.start = lane.point()
                lane.driver.use_own_solver()
        elif failed := [lane.driver for lane in self.lanes if lane in due]:
            loop.on_gap_check(failed[0].certificate, loop.point())

    def _choose_checks(self, due: list[_Lane]) -> list[_Lane]:
        """Put certificates off until many can share a pass."""
        self.waited = self.waited + 1 if 2 * len(due) > len(self.lanes) else 0
        first = self.lanes[0].driver
        last_epoch = first.epoch == first.options.max_epochs
        if len(due) < len(self.lanes) and self.waited < _PATIENCE and not last_epoch:
            return []
        self.waited = 0
        return due

    def _form(self, members: list[Driver], share: float) -> None:
        padded = members + members[:1] * (GROUP_WIDTH - len(members))
        problem, start = _Stack([m.problem for m in padded]), _stack([m.start for m in padded])
        loop = _SharedLoop(problem, start, members[0].tol, members[0].rng)
        for index, driver in enumerate(members):
            self.lanes.append(_Lane(loop, index, driver, share))
            driver.use(self.lanes[-1])


def _break_even(problem: Problem) -> float:
    """Return how many outputs cost as much alone as a group.

    An entry costs a group six times what it costs one output, and a row's update three times.
    """
    cost = (6 * problem.matrix.csr.nnz + 96 * problem.n_active) / problem.epoch_work
    loss, start = problem.loss, problem.null_model()
    if loss.is_hinge and condition_number(problem, start) > (200 if loss.is_smooth else 40):
        return math.inf  # few rows matter to each output, and a group would visit them all
    skips_rows = loss.is_hinge and not is_easy(problem, start)
    return max(cost, 3) * (2 if skips_rows else 1)


def _have_same_rows(a: Problem, b: Problem) -> bool:
    return a.weights is b.weights or np.array_equal(a.has_weight, b.has_weight)


class _Stack(Problem):
    """Problems side by side, for the loop alone. Each is scaled to have the first's penalty."""

    def __init__(self, parts: list[Problem]) -> None:
        first, loss = parts[0], copy.copy(parts[0].loss)
        loss.width, weights, penalty = len(parts), first.weights, first.penalty
        self.constant_intercept = np.concatenate([part.constant_intercept for part in parts])
        self.scales = np.array([penalty.l2 / part.penalty.l2 for part in parts])
        if any(part.weights is not weights or part.penalty != penalty for part in parts):
            self.lane_weights = join_lanes([part.weights for part in parts]) * self.scales
            weights = self.lane_weights.mean(axis=1)
        targets = join_lanes([part.targets for part in parts])
        super().__init__(first.matrix, loss, targets, weights, penalty, first.fit_intercept)


class _SharedLoop(AcceleratedSDCA):
    problem: _Stack

    def run_epoch(self) -> EpochStats:
        vars(self).pop("points", None)
        return super().run_epoch()

    @cached_property
    def points(self) -> list[SolverState]:
        point, width = self.point(), self.problem.loss.width
        coefs, tables = split_lanes(point.coef, width), split_lanes(self.table, width)
        return list(map(SolverState, coefs, point.intercept[:, None], tables))


class _Lane(Solver):
    """What one output's driver sees of a shared loop."""

    name = AcceleratedSDCA.name
    table_is_tight = True

    def __init__(self, loop: _SharedLoop, index: int, driver: Driver, epoch_cost: float) -> None:
        self.loop, self.index, self.driver, self.epoch_cost = loop, index, driver, epoch_cost

    @property
    def is_in_use(self) -> bool:
        return self.driver.solver is self

    def run_epoch(self) -> EpochStats:
        """Report on the epoch that the group has run."""
        loop, index = self.loop, self.index
        self.table = loop.table[:, index : index + 1]
        return EpochStats(float(loop.increases[index] / loop.problem.scales[index]))

    def point(self) -> SolverState:
        return self.loop.points[self.index]


def _stack(starts: list[SolverState]) -> SolverState:
    coef = join_lanes([start.coef for start in starts])
    intercept = np.concatenate([start.intercept for start in starts])
    known = [start.table for start in starts if start.table is not None]
    if not known:
        return SolverState(coef, intercept)
    tables = [0 * known[0] if start.table is None else start.table for start in starts]
    return SolverState(coef, intercept, join_lanes(tables), new_rows=starts[0].new_rows)
