"""Under L1, exchange only the columns that are active or nearly so."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._utils import memory
from .._utils.sums import dot
from .._utils.types import Array
from ._quasi_newton import QuasiNewton
from ._screening import heavy_sums
from ._shard import Shard, Slopes, select
from ._solver import ClusterSolver, State

_NEARLY_ACTIVE = 0.8  # of l1: a column whose gradient exceeds this may join the set
_NEWCOMERS = 1000  # columns that may join at once, beside twice as many as are active
_SCREEN_AT = 0.1  # of the estimate at the last look outside the set: when to look again


class WorkingSet(ClusterSolver):
    """``QuasiNewton`` on the workers' copies of some columns. A round tries one point."""

    name = "l-bfgs"
    columns: Array

    def __init__(self, cluster: Any, states: list[State], fit_intercept: bool) -> None:
        super().__init__(cluster, states, fit_intercept)
        self.columns = np.flatnonzero(np.any([s.coef.any(axis=1) for s in states], axis=0))
        for state in states:
            state.coef = state.coef[self.columns]
        room = memory.capacity() / 8 / len(states)
        self.searches = [_Search(state, fit_intercept, room) for state in states]
        self.screen_below = math.inf

    def forget(self) -> None:
        super().forget()
        self.copies: list[Any] = []

    def run_round(self, goal: float) -> None:
        cluster, searches = self.cluster, dict(enumerate(self.searches))
        moving = {j: s for j, s in searches.items() if not s.own_estimate < goal}
        worst = max(search.own_estimate for search in self.searches)
        screens = not self.copies or not moving or worst < self.screen_below
        if screens:
            self._screen()
        points = {j: s.propose(not screens) for j, s in (searches if screens else moving).items()}
        stale = screens or self.rounds % 4 == 0  # the curvatures
        sums = cluster.total(_evaluate, self.copies, shared=[points, self.loss.width * stale])
        for j, slopes in zip(points, sums, strict=True):
            searches[j].learn(Slopes(*slopes))
        self.rounds += 1
        if screens:
            self.screen_below = _SCREEN_AT * max(search.own_estimate for search in self.searches)
        for search in self.searches:  # only a look at all columns can call for a certificate
            search.state.estimate = (
                search.own_estimate if screens else max(search.own_estimate, goal)
            )

    def _screen(self) -> None:
        """Keep the active columns, and add those whose gradient is largest."""
        states, l1 = self.states, np.array([state.penalty.l1 for state in self.states])
        models = [(state.coef, state.intercept) for state in states]
        held = self.cluster.map(_gradients, self.shards, shared=[self.columns, models])
        heavy, sums = heavy_sums(self.cluster, held, _NEARLY_ACTIVE * l1)
        pressure = np.max(
            [np.abs(g).max(1) / each for (_, (g,)), each in zip(sums, l1, strict=True)], 0
        )
        active = self.columns[np.any([state.coef.any(axis=1) for state in states], axis=0)]
        pressure[np.isin(heavy, active)] = 0
        count = min(2 * len(active) + _NEWCOMERS, np.count_nonzero(pressure > _NEARLY_ACTIVE))
        wanted = np.union1d(active, heavy[np.argsort(-pressure)[:count]])
        missing = not np.isin(heavy[pressure > 1], self.columns).all()
        if missing or not self.copies or len(wanted) < len(self.columns) / 2:
            wanted = wanted if len(wanted) else np.array([0])
            known = np.isin(wanted, self.columns)
            sources = np.where(known, np.searchsorted(self.columns, wanted), -1)
            for search in self.searches:
                search.rearrange(sources)
            self.columns, self.copies = wanted, []
            self.copies = self.cluster.map(select, self.shards, shared=[wanted])


class _Search:
    """One output's line search. ``x`` has the intercept as a last row."""

    gradient: Array  # of all but the L1 penalty
    diagonal: Array  # of the Hessian

    def __init__(self, state: State, fit_intercept: bool, room: float) -> None:
        self.state, self.fit_intercept, self.own_estimate = state, fit_intercept, math.inf
        self.model, self.failures = QuasiNewton(self.x.size, room), 0
        self.step: Array | None = None  # one that has failed, shortened

    @property
    def x(self) -> Array:
        return np.vstack([self.state.coef, self.state.intercept])

    @property
    def penalised(self) -> Array:
        return np.append(np.ones(len(self.state.coef)), 0)[:, None]

    def rearrange(self, sources: Array) -> None:
        """Move to other columns, given their places among the old ones, or −1."""
        state, width = self.state, self.x.shape[1]
        rows = np.append(sources, len(state.coef))[:, None]
        self.model.rearrange(np.where(rows < 0, -1, rows * width + np.arange(width)).ravel())
        state.coef, self.step = self.x[sources] * (sources >= 0)[:, None], None

    def propose(self, moves: bool) -> tuple[Array, Array]:
        x = self.trial = self.x
        if moves and self.step is None:
            thresholds = np.broadcast_to(self.state.penalty.l1 * self.penalised, x.shape)
            flat = (a.ravel() for a in (x, self.gradient, self.diagonal, thresholds))
            self.step = self.model.direction(*flat).reshape(x.shape)
        if moves and self.step is not None:
            self.trial = x + self.step
        self.moves = moves
        return self.trial[:-1], self.trial[-1]

    def learn(self, slopes: Slopes) -> None:
        state, x, trial, penalty = self.state, self.x, self.trial, self.state.penalty
        coef, imbalance = trial[:-1], slopes.flow.sum(axis=0) * self.fit_intercept
        objective = slopes.loss + penalty.value(coef)
        gradient = np.vstack([slopes.gradient + penalty.l2 * coef, imbalance])
        if self.moves and math.isfinite(objective):
            self.model.remember((trial - x).ravel(), (gradient - self.gradient).ravel())
        if self.moves and not objective <= state.objective * (1 + 1e-14):
            self.step, self.failures = (trial - x) / 4, self.failures + 1
            if self.failures % 4 == 0:  # the model misleads
                self.model = QuasiNewton(x.size, self.model.room)
                self.step = self.step if self.failures > 4 else None
            return
        if slopes.curvatures is not None:
            # No entry's own step may promise more than the whole objective.
            least = (np.abs(gradient) + penalty.l1 * self.penalised) ** 2 / (objective + 1e-300)
            diagonal = slopes.curvatures + penalty.l2 * self.penalised
            self.diagonal = np.maximum(diagonal, least + 1e-300)
        state.coef, state.intercept, state.flow = coef, trial[-1], slopes.flow
        state.objective, self.gradient = objective, gradient
        self.step, self.failures = None, 0
        dual = slopes.loss - dot(slopes.gradient, coef)  # less the penalty's conjugate
        bound = max(t * dual - conjugate for t, conjugate in penalty.dual_scalings(slopes.gradient))
        excess = abs(objective - bound) + float(np.abs(imbalance).sum()) ** 2
        self.own_estimate = excess / objective if objective else 0.0


# The workers' side.


def _evaluate(copy: Shard, points: dict[int, tuple[Array, Array]], lanes: int) -> list[Slopes]:
    products = copy.products({j: coef for j, (coef, _) in points.items()})
    return copy.differentiate({j: z + points[j][1] for j, z in products.items()}, lanes)


def _gradients(shard: Shard, columns: Array, models: list[tuple[Array, Array]]) -> list[Any]:
    products = shard.products({j: shard.widen(coef, columns) for j, (coef, _) in enumerate(models)})
    slopes = shard.differentiate({j: z + models[j][1] for j, z in products.items()}, 0)
    return [((), (each.gradient,)) for each in slopes]
