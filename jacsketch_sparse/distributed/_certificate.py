"""The duality gap of the whole problem, from the shards' sums. See ``_objective/duality.py``."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compensated import column_sums
from .._losses.multinomial import stationary
from .._objective.duality import Certificate, dual_error, objective_error
from .._objective.rounding import UNDERFLOW, UNIT, compensated_products, imbalance_bound
from .._utils.sums import dot
from .._utils.types import Array
from ._cluster import add
from ._screening import heavy_sums
from ._shard import Shard
from ._solver import ClusterSolver, State

_LIGHT = 0.9  # of l1: a column whose gradient is shown to be below this does not travel


class _Sums(NamedTuple):
    """The terms of a certificate that have no entry for each column."""

    n_rows: int
    n_chunks: int
    loss: float
    conjugates: float
    magnitude: float  # of the conjugates
    imbalance: Array
    mass: float
    margin_error: float
    largest: float  # bounds the matrix's entries


def certify(solver: ClusterSolver) -> list[Certificate]:
    """Spend a round on the gaps, with the objectives taken from the coefficients themselves."""
    cluster, states, fit_intercept = solver.cluster, solver.states, solver.fit_intercept
    models = [(s.coef, s.intercept, s.output.offset, _balance(s, fit_intercept)) for s in states]
    l1, shared = np.array([state.penalty.l1 for state in states]), [solver.columns, models]
    if l1.all():
        held = cluster.map(_measure, solver.shards, shared=shared)
        totals = heavy_sums(cluster, held, _LIGHT * l1)[1]
    else:
        totals = cluster.total(_measure, solver.shards, shared=shared)
    pairs = zip(states, totals, strict=True)
    return [
        _assemble(state, fit_intercept, _Sums(*sums), *arrays) for state, (sums, arrays) in pairs
    ]


def _balance(state: State, fit_intercept: bool) -> Array:
    """Return what makes the derivatives sum to zero, as an intercept's dual point must."""
    flow, loss = state.flow, state.output.loss
    if not loss.classifies:
        return np.array(-flow.sum() * fit_intercept)
    if not fit_intercept:
        return np.ones(len(flow))
    return stationary(flow if loss.width > 1 else np.hstack([-flow, flow]))


def _assemble(
    state: State, fit_intercept: bool, sums: _Sums, mean: Array, mean_error: Array, largest: Array
) -> Certificate:
    output, penalty, loss = state.output, state.penalty, state.output.loss
    objective = sums.loss + penalty.value(state.coef)
    intercept_bound = 2 * float(np.abs(output.constant).max()) * fit_intercept + output.spread
    adding = 2 * sums.n_chunks * UNIT  # the chunks' terms, and their totals of weight

    margin_error = math.sqrt(sums.margin_error) + UNIT * intercept_bound * bool(output.offset)
    error = objective_error(loss, sums.loss, objective, margin_error) + adding * objective
    imbalance = imbalance_bound(sums.imbalance, sums.mass, sums.n_rows) + adding * sums.mass
    imbalance *= fit_intercept
    worst = np.abs(mean) + mean_error * (1 + sums.n_chunks) + imbalance * largest[:, None]
    # The columns that stayed behind are within this, or else the bound is given up.
    behind = _LIGHT * penalty.l1 * (1 + adding) + imbalance * sums.largest
    bound = 0.0
    if not penalty.l1 or behind < penalty.l1:
        # A conjugate is convex and 0 at 0, so at t s it is at most t times that at s.
        for t, conjugate in penalty.dual_scalings(np.append(worst, 0)):
            magnitude = sums.magnitude + conjugate
            value = -t * sums.conjugates - conjugate - (adding + UNIT) * magnitude
            value -= dual_error(loss.width, magnitude, sums.mass, imbalance, intercept_bound)
            bound = max(bound, value)
    certificate = Certificate(objective, bound, error + UNDERFLOW * bool(intercept_bound))
    certificate.rounding = certificate.gap - state.estimate * state.objective
    return certificate


def _measure(shard: Shard, columns: Array | None, models: list[Any]) -> list[Any]:
    """Return a shard's terms for each model, as the user will get it, and a balanced dual point.

    That point is the derivatives, with each class's scaled by its entry of ``balance``. For
    regression they are shifted by it.
    """
    loss, terms = shard.loss, []
    coefs = {j: shard.widen(model[0], columns) for j, model in enumerate(models)}
    for j, products in shard.products(coefs).items():
        (_, intercept, offset, balance), y, weights = models[j], shard.targets[j], shard.weights[j]
        dual = loss.derivatives(y, products + intercept)
        dual = dual * balance[shard.classes(j), None] if loss.classifies else dual + balance
        dual, stored, rest = loss.project(y, dual), (intercept + offset) - offset, None
        for block, rows in shard.spans():
            exact = compensated_products(block, weights[rows], coefs[j], stored, dual[rows])
            products[rows], rest = (
                exact.margins,
                exact[1:] if rest is None else add(rest, exact[1:]),
            )
        assert rest is not None
        mean, margin_error, mean_error, largest = rest
        conjugates = loss.conjugates(y, dual)
        sums = _Sums(
            len(y),
            len(shard.blocks),
            shard.total(j, products),
            dot(weights, conjugates),
            dot(weights, np.abs(conjugates)),
            *column_sums(np.multiply(weights[:, None], dual, order="C")),
            margin_error,
            float(largest.max()),
        )
        terms.append((tuple(sums), (mean, mean_error * len(shard.blocks), largest)))
    for guard in shard.guards:
        guard.check()
    return terms
