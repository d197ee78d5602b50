"""Minimise over a growing subspace, after Wang, Lee and Lin's common-directions method.

A round sums the gradient and each column's curvature over the chunks, and sends back the gradient
under three scalings. The workers keep every direction's margins, so Newton's method on the span of
the directions exchanges only a small matrix, and makes no pass over the data.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from distributed import Future

from .._losses.multinomial import stationary
from .._objective.duality import Certificate, dual_error, objective_error
from .._objective.penalty import Penalty
from .._objective.problem import SolverState
from .._objective.rounding import UNDERFLOW, UNIT, imbalance_bound
from .._utils.sums import dot
from .._utils.types import Array
from . import _shard
from ._cluster import Cluster
from ._outputs import Output
from ._subspace import Subspace

_POWERS = (0.0, 0.5, 1.0)  # of the column curvatures that divide the gradient
_MAX_NEWTON_STEPS = 30
_SMALL_FALL = 0.03  # of the objective: a Newton step that promises less is taken on trust


class SubspaceNewton:
    def __init__(
        self,
        cluster: Cluster,
        output: Output,
        l2: float,
        fit_intercept: bool,
        start: SolverState,
    ) -> None:
        self.cluster, self.output, self.loss = cluster, output, output.loss
        self.penalty, self.fit_intercept = Penalty(l2, 0.0), fit_intercept
        self.space, self.intercept = Subspace(start.coef.shape), start.intercept
        self.space.restart(start.coef)
        self.trust = _SMALL_FALL
        self.forget()

    def forget(self) -> None:
        """Drop all that the workers hold for this output. The model stays."""
        self.shards: list[Future] = []
        self.bases: list[Any] = []
        self.directions: list[Array] | None = None
        self.objective = self.estimate = math.inf

    def run_round(self) -> None:
        """Take a step, and set ``objective`` and the ``estimate`` of the relative gap."""
        if self.directions is None:
            vectors, mix = self.space.restart(self.space.model()), None
            self.bases = [None] * len(self.shards)
        else:
            mix = self.space.make_room(len(self.directions))
            vectors = self.space.extend(self.directions)
        shared = mix, self.cluster.broadcast(vectors)
        self.bases = self.cluster.map(_shard.extend, self._per_chunk(), *shared)
        if len(self.space.coordinates):
            self._minimise()
        coef, l2 = self.space.model(), self.penalty.l2
        total, gradient, curvatures, self.imbalance = self._sum(_shard.differentiate)
        objective = total + self.penalty.value(coef)
        if not objective <= self.objective * (1 + 1e-12):
            self.trust /= 100
        gradient = gradient + l2 * coef
        self.directions = [gradient / (curvatures[:, None] + l2) ** power for power in _POWERS]
        self.objective = objective
        self.estimate = dot(gradient, gradient) / (2 * l2) / objective if objective else 0.0

    def certify(self) -> tuple[SolverState, Certificate]:
        """Spend a round on the gap, with the objective taken from the coefficients themselves."""
        coef, output, width = self.space.model(), self.output, self.loss.width
        stored = (self.intercept + output.offset) - output.offset  # as the user will get it
        shared = self.cluster.broadcast(coef), stored, self._balance()
        sums = _shard.CertificateSums(*self._sum(_shard.certify, *shared))
        objective = sums.loss + self.penalty.value(coef)
        intercept_bound = (
            2 * float(np.abs(output.constant).max()) * self.fit_intercept + output.spread
        )
        adding = 2 * len(self.shards) * UNIT  # the chunks' terms, and their totals of weight

        margin_error = math.sqrt(sums.margin_error) + UNIT * intercept_bound * bool(output.offset)
        error = objective_error(self.loss, sums.loss, objective, margin_error) + adding * objective
        imbalance = (
            imbalance_bound(sums.imbalance, sums.mass, sums.n_rows) + adding * sums.mass
        ) * (self.fit_intercept)
        worst = np.abs(sums.mean) + sums.mean_error * (1 + len(self.shards))
        conjugate = self.penalty.dual_scalings(worst + imbalance * sums.largest[:, None])[0][1]
        magnitude = sums.magnitude + conjugate
        bound = -sums.conjugates - conjugate - adding * magnitude
        bound -= dual_error(width, magnitude, sums.mass, imbalance, intercept_bound)
        certificate = Certificate(
            objective, max(0.0, bound), error + UNDERFLOW * bool(intercept_bound)
        )
        certificate.rounding = certificate.gap - self.estimate * self.objective
        return SolverState(coef, self.intercept.copy()), certificate

    def _balance(self) -> Array:
        """Return what makes the derivatives sum to zero, as an intercept's dual point must."""
        flow = self.imbalance
        if not self.loss.classifies:
            return np.array(-flow.sum() * self.fit_intercept)
        if not self.fit_intercept:
            return np.ones(len(flow))
        return stationary(flow if self.loss.width > 1 else np.hstack([-flow, flow]))

    def _minimise(self) -> None:
        """Run Newton's method on the coordinates and the intercept. Uphill steps shrink."""
        size, l2 = len(self.space.coordinates), self.penalty.l2
        point = np.append(self.space.coordinates, self.intercept)
        ridge = np.where(np.arange(len(point)) < size, l2, 0.0)
        free = slice(None if self.fit_intercept else size)
        best, step = math.inf, np.zeros(len(point))
        for _ in range(_MAX_NEWTON_STEPS):
            trial = point + step
            self.space.coordinates, self.intercept = trial[:size], trial[size:]
            total, gradient, hessian = self._sum(_shard.project)
            objective = total + dot(ridge * trial, trial) / 2
            if not objective <= best * (1 + 1e-14):
                step /= 4
                continue
            point, best, gradient = trial, objective, gradient + ridge * trial
            step[free] = -_solve((hessian + np.diag(ridge))[free, free], gradient[free])
            if -dot(step, gradient) <= max(self.trust, 1e-13) * objective:
                point = point + step
                break
        self.space.coordinates, self.intercept = point[:size], point[size:]
        if self.loss.width > 1:
            self.intercept = self.intercept - self.intercept.mean()

    def _per_chunk(self) -> list[tuple[Any, Any]]:
        return list(zip(self.shards, self.bases, strict=True))

    def _sum(self, function: Any, *shared: Any) -> Any:
        point = self.space.coordinates, self.intercept
        return self.cluster.total(self.cluster.map(function, self._per_chunk(), *point, *shared))


def _solve(hessian: Array, gradient: Array) -> Array:
    """Solve a positive semidefinite system whose rows differ greatly in size."""
    unit = 1 / np.sqrt(hessian.diagonal() + 1e-30 * hessian.diagonal().max())
    values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    return unit * (vectors @ (vectors.T @ (unit * gradient) / (np.abs(values) + 1e-14)))
