"""Minimise over a growing subspace, after Wang, Lee and Lin's common-directions method.

A round sums the gradient over the shards, and sends it back under three scalings by the columns'
curvatures. The workers keep every direction's margins, so Newton's method on the span of the
directions exchanges only a small matrix, and makes no pass over the data.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from .._utils.sums import dot
from .._utils.types import Array
from ._shard import Shard, Slopes
from ._solver import ClusterSolver, State
from ._subspace import Subspace

_POWERS = (0.0, 0.5, 1.0)  # of the column curvatures that divide the gradient
_MAX_NEWTON_STEPS = 30
_SMALL_FALL = 0.03  # of the objective: a Newton step that promises less is taken on trust
_BLOCK = 2**16  # entries of a basis that are worked on at a time

# By output. A basis holds its vectors' margins, in pieces of shape (vectors, rows, width).
Bases = dict[int, list[Array]]
Points = dict[int, tuple[Array, Array]]  # coordinates and intercept


class CommonDirections(ClusterSolver):
    name = "subspace-newton"

    def forget(self) -> None:
        super().forget()
        self.searches = [_Search(state, self.fit_intercept) for state in self.states]
        self.bases: list[Any] = []

    def run_round(self, goal: float) -> None:
        cluster, searches = self.cluster, dict(enumerate(self.searches))
        if self.bases:
            searches = {j: s for j, s in searches.items() if not s.state.estimate < goal}
        updates = {j: search.grow() for j, search in searches.items()}
        old = self.bases or [None] * len(self.shards)
        self.bases = cluster.map(_extend, self.shards, old, shared=[updates])

        running = {j: s.minimise() for j, s in searches.items() if len(s.space.coordinates)}
        trials: Points = {j: next(steps) for j, steps in running.items()}
        while trials:
            sums = cluster.total(_project, self.shards, self.bases, shared=[trials])
            answers = {j: running[j].send(each) for j, each in zip(trials, sums, strict=True)}
            trials = {j: point for j, point in answers.items() if point is not None}

        points = {j: (s.space.coordinates, s.intercept) for j, s in searches.items()}
        stale = self.rounds < 3 or self.rounds % 3 == 0 or old[0] is None  # the curvatures
        sums = cluster.total(_differentiate, self.shards, self.bases, shared=[points, int(stale)])
        for search, slopes in zip(searches.values(), sums, strict=True):
            search.learn(Slopes(*slopes))
        self.rounds += 1


class _Search:
    """The client's side of one output."""

    def __init__(self, state: State, fit_intercept: bool) -> None:
        self.state, self.fit_intercept, self.trust = state, fit_intercept, _SMALL_FALL
        self.space, self.intercept = Subspace(state.coef.shape), state.intercept
        self.directions: list[Array] | None = None

    def grow(self) -> tuple[Array | None, Array]:
        """Return how to recombine the basis, if at all, and the vectors to add to it."""
        if self.directions is None:
            return None, self.space.restart(self.state.coef)
        return self.space.make_room(len(self.directions)), self.space.extend(self.directions)

    def minimise(self) -> Generator[Any, Any, None]:
        """Run Newton's method: yield each trial point, get its sums, and yield None at the end."""
        size, l2 = len(self.space.coordinates), self.state.penalty.l2
        point = np.append(self.space.coordinates, self.intercept)
        ridge = np.where(np.arange(len(point)) < size, l2, 0.0)
        free = slice(None if self.fit_intercept else size)
        best, step = math.inf, np.zeros(len(point))
        for _ in range(_MAX_NEWTON_STEPS):
            trial = point + step
            total, gradient, hessian = yield trial[:size], trial[size:]
            objective = total + dot(ridge * trial, trial) / 2
            if not objective <= best * (1 + 1e-14):
                step /= 4
                continue
            point, best, gradient = trial, objective, gradient + ridge * trial
            step[free] = -_solve((hessian + np.diag(ridge))[free, free], gradient[free])
            if -dot(step, gradient) <= max(self.trust, 1e-13) * objective:
                point = point + step
                break
        self.space.coordinates = point[:size]
        self.intercept = self.state.output.loss.centre(point[size:])
        yield None

    def learn(self, slopes: Slopes) -> None:
        state, coef, l2 = self.state, self.space.model(), self.state.penalty.l2
        objective = slopes.loss + state.penalty.value(coef)
        if not objective <= state.objective * (1 + 1e-12):
            self.trust /= 100
        if slopes.curvatures is not None:
            self.scalings = [(slopes.curvatures[:-1] + l2) ** -power for power in _POWERS]
        gradient = slopes.gradient + l2 * coef
        self.directions = [gradient * scaling for scaling in self.scalings]
        state.coef, state.intercept, state.flow = coef, self.intercept, slopes.flow
        state.objective = objective
        state.estimate = dot(gradient, gradient) / (2 * l2) / objective if objective else 0.0


def _solve(hessian: Array, gradient: Array) -> Array:
    """Solve a positive semidefinite system whose rows differ greatly in size."""
    unit = 1 / np.sqrt(hessian.diagonal() + 1e-30 * hessian.diagonal().max())
    values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    return unit * (vectors @ (vectors.T @ (unit * gradient) / (np.abs(values) + 1e-14)))


# The workers' side.


def _extend(shard: Shard, bases: Bases | None, updates: dict[int, Any]) -> Bases:
    """Recombine the bases, and add the margins of the new vectors, in one pass."""
    bases, d, width = dict(bases or {}), shard.blocks[0].shape[1], shard.loss.width
    new = {j: vectors.transpose(1, 0, 2).reshape(d, -1) for j, (_, vectors) in updates.items()}
    for j, products in shard.products(new).items():
        (mix, vectors), pieces = updates[j], bases.get(j, [])
        if mix is not None:
            pieces = [_combine(mix, pieces)]
        margins = products.reshape(len(products), len(vectors), width).transpose(1, 0, 2)
        bases[j] = [*pieces, np.ascontiguousarray(margins)]
    return bases


def _combine(factors: Array, pieces: list[Array]) -> Array:
    cuts = np.cumsum([len(piece) for piece in pieces])[:-1]
    parts = zip(np.split(factors, cuts, axis=-1), pieces, strict=True)
    first, *rest = parts
    total = np.tensordot(*first, 1)
    for part in rest:
        total += np.tensordot(*part, 1)
    return total


def _project(shard: Shard, bases: Bases, points: Points) -> list[tuple[float, Array, Array]]:
    """Return the loss, with its gradient and Hessian in the coordinates, then the intercept."""
    loss, sums = shard.loss, []
    for j, (coordinates, intercept) in points.items():
        m, size = len(coordinates), len(coordinates) + loss.width
        totals, gradient, hessian = [], np.zeros(size), np.zeros((size, size))
        count = max(64, _BLOCK // (m * loss.width))
        for rows in (slice(i, i + count) for i in range(0, len(shard.weights[j]), count)):
            y, weights = shard.targets[j][rows], shard.weights[j][rows, None]
            basis = np.concatenate([piece[:, rows] for piece in bases[j]])
            flat = basis.reshape(m, -1)
            margins = (coordinates @ flat).reshape(-1, loss.width) + intercept
            derivatives = loss.derivatives(y, margins)
            bent = loss.hessian_dot(y, derivatives, basis)
            bent *= weights
            ones = np.broadcast_to(np.sqrt(weights), margins.shape)
            hessian[:m, :m] += flat @ bent.reshape(flat.shape).T
            hessian[:m, m:] += np.einsum("mik->mk", bent)
            hessian[m:, m:] += loss.gram(y, derivatives, ones, np.arange(loss.width))
            derivatives *= weights
            gradient += np.append(flat @ derivatives.ravel(), derivatives.sum(0))
            totals.append(dot(weights, loss.values(y, margins)))
        hessian[m:, :m] = hessian[:m, m:].T
        sums.append((math.fsum(totals), gradient, hessian))
    return sums


def _differentiate(shard: Shard, bases: Bases, points: Points, lanes: int) -> list[Slopes]:
    margins = {j: _combine(c, bases[j]) + intercept for j, (c, intercept) in points.items()}
    return shard.differentiate(margins, lanes)
