"""The duality gap, as a bound that holds in floating point. docs/method.md has the argument.

Take any s in the domain of the loss's conjugate, with mean g = Σ_i v_i a_i s_i and imbalance
σ = Σ_i v_i s_i. If b* is the optimal intercept, then the optimum is at least

    −Σ_i v_i loss*(s_i) − penalty*(g) + σ·b*
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compensated import column_sums
from .._losses import Loss
from .._utils.lanes import join_lanes, split_lanes
from .._utils.sums import by_blocks, dot
from .._utils.types import Array
from .problem import Problem, SolverState
from .rounding import (
    UNDERFLOW,
    UNIT,
    compensated_products,
    imbalance_bound,
    largest_norm,
    plain_errors,
    relative_error,
)


@dataclass
class Certificate:
    objective: float  # as computed
    lower_bound: float  # on the optimum: a dual objective, less its rounding; NaN without a penalty
    objective_error: float = 0.0  # the exact objective is within this of the computed one
    rounding: float = 0.0  # the part of the gap that is due to float64, and that no epoch removes
    at_floor: bool = False  # whether that part alone keeps the gap above the tolerance
    dual: Array | None = None  # the point s that gave the bound
    grad_avg: Array | None = None  # Σ_i v_i a_i s_i
    gradient_size: float = math.nan  # without a penalty only

    @property
    def upper_bound(self) -> float:
        return self.objective + self.objective_error

    @property
    def gap(self) -> float:
        return max(self.objective - self.lower_bound, 0.0) + self.objective_error

    @property
    def error(self) -> float:
        """What ``tol`` is compared with."""
        if math.isnan(self.lower_bound):
            return self.gradient_size
        return self.gap / self.objective if self.objective else math.inf if self.gap else 0.0


class TablePass(NamedTuple):
    """What a pass over the matrix tells of a point and its table."""

    products: Array  # X coef
    dual: Array  # the table, made feasible
    mean: Array  # its average gradient


def pass_over_tables(problems: Sequence[Problem], points: Sequence[SolverState]) -> list[TablePass]:
    """Make one pass for all of the problems, which share a matrix."""
    duals = [_feasible(p, point.table) for p, point in zip(problems, points, strict=True)]
    factors = [p.lane_weights * dual for p, dual in zip(problems, duals, strict=True)]
    both = problems[0].matrix.both_dots(join_lanes([p.coef for p in points]), join_lanes(factors))
    products, means = (split_lanes(array, len(points)) for array in both)
    return list(map(TablePass, products, duals, means))


def certify(
    problem: Problem,
    point: SolverState,
    tol: float,
    try_fresh: bool = False,
    known: TablePass | None = None,
) -> Certificate:
    """Bound the error of the model that the user would get from a point.

    Its table is the dual point. If there is none, or ``try_fresh`` is set and the table misses
    ``tol``, a second pass tries the derivatives at the point itself.
    """
    offsets, coef = problem.offsets, point.coef
    stored = replace(
        point, intercept=offsets.to_solver(coef, offsets.to_user(coef, point.intercept))
    )
    if problem.penalty.is_zero:
        return _measure_gradient(problem, stored)
    products, duals = None, []
    if point.table is not None:
        products, dual, mean = known or pass_over_tables([problem], [point])[0]
        duals.append(_DualPoint(problem, dual, mean))
    margins = problem.margins(stored, products)
    loss, penalty = problem.mean_loss(margins), problem.penalty.value(coef)
    objective = unrounded = loss + penalty
    if (stored.intercept != point.intercept).any():
        margins += point.intercept - stored.intercept
        unrounded += problem.mean_loss(margins) - loss
    if not duals or (try_fresh and not duals[0].value >= (1 - tol) * unrounded):
        dual = _feasible(problem, problem.loss.derivatives(problem.targets, margins))
        duals.append(_DualPoint(problem, dual, problem.grad_avg(dual)))
    best = max(reversed(duals), key=lambda candidate: candidate.value)

    certificate = best.certify_plainly(stored, loss, penalty)
    solvers_gap = max(unrounded - best.value, 0.0)
    if certificate.error > tol and certificate.gap > 2 * solvers_gap:
        certificate = best.certify_compensated(stored, penalty)
    certificate.rounding = certificate.gap - solvers_gap
    solved = solvers_gap <= (tol - relative_error(problem.loss.width)) * unrounded
    certificate.at_floor = solved and certificate.rounding > tol * objective
    return certificate


def objective_error(loss: Loss, mean_loss: float, objective: float, margin_error: float) -> float:
    """Bound the error of a computed objective, given the root mean square error of the margins."""
    return loss.sensitivity(mean_loss, margin_error) + relative_error(loss.width) * objective


def dual_error(
    width: int, magnitude: float, mass: float, imbalance: float, intercept_bound: float
) -> float:
    """Bound the error of a dual objective, but for that of its mean.

    ``magnitude`` is the sum of its terms' magnitudes.
    """
    return (
        relative_error(width) * magnitude
        + (width - 1) * UNIT * mass
        + (imbalance + UNIT * mass * bool(imbalance)) * intercept_bound
    )


class _DualPoint:
    """A point in the domain of the conjugates, with its dual objective before any allowance."""

    def __init__(self, problem: Problem, dual: Array, mean: Array) -> None:
        self.problem, self.dual, self.mean = problem, dual, mean
        self.value, self.conjugate, self.magnitude = self._evaluate(mean)

    def certify_plainly(self, model: SolverState, loss: float, penalty: float) -> Certificate:
        problem, (mass, imbalance) = self.problem, self._measure()
        margin_error, mean_error = plain_errors(
            [problem.matrix], problem.penalty.radius(penalty), model.intercept, mass, imbalance
        )
        value = self.value - problem.penalty.cost_of_error(self.value, self.conjugate, mean_error)
        return self._assemble(loss, penalty, margin_error, value, self.magnitude, mass, imbalance)

    def certify_compensated(self, model: SolverState, penalty: float) -> Certificate:
        problem, (mass, imbalance) = self.problem, self._measure()
        margins, mean, margin_error, mean_error, largest = compensated_products(
            problem.matrix, problem.weights, model.coef, model.intercept, self.dual, problem.offsets
        )
        worst = np.abs(mean) + mean_error
        value, conjugate, magnitude = self._evaluate(worst)
        if imbalance:  # its effect is bounded by the rows' norms, or else column by column
            by_norm = imbalance * largest_norm(problem.matrix)
            value -= problem.penalty.cost_of_error(value, conjugate, by_norm)
            share = 1 if problem.loss.width == 1 else 0.5  # the classes' imbalances sum to zero
            by_column = self._evaluate(worst + share * imbalance * largest[:, None])
            value, _, magnitude = max((value, conjugate, magnitude), by_column)
        loss, margin_error = problem.mean_loss(margins), math.sqrt(margin_error)
        return self._assemble(loss, penalty, margin_error, value, magnitude, mass, imbalance)

    def _evaluate(self, mean: Array) -> tuple[float, float, float]:
        """Return the best scaling's dual objective, penalty*, and sum of magnitudes."""
        problem, best = self.problem, (0.0, 0.0, 0.0)  # those of the dual point 0
        for factor, conjugate in problem.penalty.dual_scalings(mean):
            scaled = self.dual if factor == 1 else factor * self.dual
            terms = by_blocks(problem.loss.conjugates, problem.targets, scaled)
            value = -dot(problem.weights, terms) - conjugate
            if value > best[0]:  # passes over NaN
                best = value, conjugate, dot(problem.weights, np.abs(terms, out=terms)) + conjugate
        return best

    def _measure(self) -> tuple[float, float]:
        """Return the mass, and a bound on the imbalance if there is an intercept."""
        sums, mass = column_sums(np.multiply(self.problem.weights[:, None], self.dual, order="C"))
        return mass, imbalance_bound(sums, mass, len(self.dual)) * self.problem.fit_intercept

    def _assemble(
        self,
        loss: float,
        penalty: float,
        margin_error: float,
        value: float,
        magnitude: float,
        mass: float,
        imbalance: float,
    ) -> Certificate:
        problem, intercept_bound = self.problem, self.problem.intercept_bound
        objective = loss + penalty
        if problem.offsets.target:  # the targets were rounded when it was subtracted
            margin_error += UNIT * intercept_bound
        error = objective_error(problem.loss, loss, objective, margin_error)
        if objective < UNDERFLOW / UNIT and problem.targets[problem.has_weight].any():
            error += UNDERFLOW
        bound = value - dual_error(problem.loss.width, magnitude, mass, imbalance, intercept_bound)
        error = error if error < math.inf else math.inf
        return Certificate(objective, max(0.0, bound), error, dual=self.dual, grad_avg=self.mean)


def _feasible(problem: Problem, derivatives: Any) -> Array:
    """Return a point that is in the domain exactly, and is balanced nearly."""
    if problem.fit_intercept:
        derivatives = problem.loss.balance(problem.targets, derivatives, problem.weights)
    return problem.loss.project(problem.targets, derivatives)


def _measure_gradient(problem: Problem, point: SolverState) -> Certificate:
    """Measure the gradient against the derivatives at the origin, and against small columns' size.

    The second keeps a column of tiny values from passing unfitted.
    """
    loss, targets, weights = problem.loss, problem.targets, problem.weights
    margins = problem.margins(point)
    derivatives = loss.derivatives(targets, margins)
    mean = problem.grad_avg(derivatives)
    sizes = np.sqrt(np.clip(problem.matrix.column_squares(weights), 1e-300, 1))
    largest = float(np.max(np.abs(mean) / sizes[:, None], initial=0))
    if problem.fit_intercept:
        largest = max(largest, float(np.abs(np.einsum("i,ik->k", weights, derivatives)).max()))
    initial = loss.derivatives(targets, problem.margins(problem.null_model()))
    unit = math.sqrt(np.einsum("i,ik,ik->", weights, initial, initial)) or 1.0
    objective = problem.objective(point.coef, margins)
    return Certificate(objective, math.nan, gradient_size=largest / unit)
