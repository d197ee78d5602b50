"""Newton's method: the last resort for problems too ill-conditioned for stochastic steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from .._objective.duality import Certificate, certify
from .._objective.penalty import soft_threshold
from .._objective.problem import Problem, SolverState
from .._utils.sums import dot
from .._utils.types import Array
from .base import EpochStats, Solver
from .quadratic import dense_hessian, make_solver, minimise_quadratic

MAX_DENSE = 1200  # unknowns for which the Hessian is formed from the start
_TINY = 200  # rows and coefficients, at which a step takes about a millisecond
_PLAIN_STEPS = 20  # after which rounding in the dense Hessian is suspected of slowing the steps
_FUTILE_STEPS = 50  # once rounding hides the objective's fall, steps can still narrow the gap
_NEWCOMERS = 100  # coefficients that one L1 step may add


def dense_size(problem: Problem, coef: Array) -> int:
    """Return about how many unknowns a dense step would have."""
    free = (
        min(int(np.count_nonzero(coef)) + _NEWCOMERS, coef.size)
        if problem.penalty.l1
        else coef.size
    )
    return int(free) + problem.loss.width


def may_go_dense(problem: Problem, size: int) -> bool:
    """Tell whether a dense step is affordable, if need be."""
    return size <= MAX_DENSE or (size <= 2 * MAX_DENSE and problem.n_active * size <= 2e7)


def polish(
    problem: Problem, point: SolverState, certificate: Certificate
) -> tuple[SolverState, Certificate]:
    """Take a tiny problem's solution to rounding, so that seeds and row order leave no trace."""
    if point.coef.size > _TINY or len(problem.weights) > _TINY:
        return point, certificate
    newton = Newton(problem, point)
    for _ in range(3):
        newton.run_epoch()
    polished = certify(problem, newton.point(), 0.0, try_fresh=True)
    return (
        (newton.point(), polished) if polished.error <= certificate.error else (point, certificate)
    )


class Newton(Solver):
    """A dense step counts as one epoch, and so does each conjugate-gradient iteration.

    The intercept is the last row of ``x``. An L1 penalty always takes dense steps, on the nonzero
    coefficients and those most eager to join them.
    """

    def __init__(self, problem: Problem, start: SolverState) -> None:
        self.problem = problem
        self.x = np.vstack([start.coef, start.intercept])
        self.ridge = np.append(np.full(len(start.coef), problem.penalty.l2), 0.0)[:, None]
        self.dense, self.n_steps = self.x.size <= MAX_DENSE, 0
        self._epochs = self._iterate()

    def run_epoch(self) -> EpochStats:
        return next(self._epochs)

    def point(self) -> SolverState:
        intercept = self.x[-1].copy()
        if len(intercept) > 1:  # a shift of all classes changes nothing, and rounding causes one
            intercept -= intercept.mean()
        return SolverState(self.x[:-1].copy(), intercept, self.table)

    def _iterate(self) -> Iterator[EpochStats]:
        problem, futile = self.problem, 0
        while futile < _FUTILE_STEPS:
            margins = self._forward(self.x)
            derivatives = problem.loss.derivatives(problem.targets, margins)
            gradient = problem.gradient(derivatives) + self.ridge * self.x
            if problem.penalty.l1 or (self.dense and self.n_steps < _PLAIN_STEPS):
                direction = self._dense_direction(derivatives, gradient)
            else:
                direction = yield from self._conjugate_gradients(derivatives, gradient)
            self.n_steps += 1
            change = self._forward(direction)
            futile = 0 if self._search(margins, change, gradient, direction) else futile + 1
            # The derivatives that the model predicts meet the optimality conditions even where
            # rounding in the margins keeps the true ones from doing so.
            derivatives += problem.loss.hessian_dot(problem.targets, derivatives, change)
            self.table = (
                derivatives if problem.loss.contains(problem.targets, derivatives).all() else None
            )
            yield EpochStats(0.0, check=True)
        while True:  # rounding allows no more
            yield EpochStats(0.0, penalty_gap=math.inf)

    def _forward(self, x: Array) -> Array:
        return self.problem.margins(SolverState(x[:-1], x[-1]))

    def _dense_direction(self, derivatives: Array, gradient: Array) -> Array:
        problem, l1 = self.problem, self.problem.penalty.l1
        free = np.ones(self.x.shape, bool)
        if l1:
            eagerness = np.abs(soft_threshold(gradient, l1)) * (self.x == 0)
            cutoff = np.sort(eagerness, axis=None)[-min(_NEWCOMERS, eagerness.size)]
            free = (self.x != 0) | ((eagerness > 0) & (eagerness >= cutoff))
        free[-1] = problem.fit_intercept
        columns, lanes = np.nonzero(free)
        direction = np.zeros(self.x.shape)
        if 0 < len(columns) <= 3 * MAX_DENSE:
            hessian = dense_hessian(problem, derivatives, columns, lanes)
            hessian[np.diag_indices(len(columns))] += self.ridge[columns, 0]
            thresholds = np.where(columns < len(free) - 1, l1, 0.0)
            direction[free] = minimise_quadratic(hessian, gradient[free], self.x[free], thresholds)
        return direction

    def _conjugate_gradients(
        self, derivatives: Array, gradient: Array
    ) -> Generator[EpochStats, None, Array]:
        """Stop by Nash's rule, once the quadratic model has all but stopped falling."""
        problem, loss = self.problem, self.problem.loss
        precondition = self._preconditioner(derivatives)
        direction, residual = np.zeros(gradient.shape), -gradient
        search = precondition(residual)
        size, fall = dot(residual, search), 0.0
        for iteration in range(1, 251):
            bent = loss.hessian_dot(problem.targets, derivatives, self._forward(search))
            product = problem.gradient(bent) + self.ridge * search
            curvature = dot(search, product)
            if not curvature > 0:
                return direction if iteration > 1 else search
            direction += size / curvature * search
            residual -= size / curvature * product
            gain = size * (size / curvature)
            fall += gain
            scaled = precondition(residual)
            previous, size = size, dot(residual, scaled)
            if iteration * gain < 0.1 * fall or size == 0:
                break
            search = scaled + size / previous * search
            yield EpochStats(0.0, penalty_gap=math.inf)
        self.dense |= iteration > 30 and may_go_dense(problem, self.x.size)
        return direction

    def _preconditioner(self, derivatives: Array) -> Callable[[Array], Array]:
        problem = self.problem
        if self.dense:
            columns, lanes = np.nonzero(np.ones(self.x.shape))
            hessian = dense_hessian(problem, derivatives, columns, lanes)
            hessian[np.diag_indices(len(columns))] += self.ridge[columns, 0]
            return make_solver(hessian, (columns < len(self.x) - 1) | problem.fit_intercept)
        curvatures = problem.loss.curvatures(problem.targets, derivatives).mean(axis=1)
        curvatures *= problem.weights
        diagonal = np.append(problem.matrix.column_squares(curvatures), curvatures.sum())[:, None]
        diagonal += self.ridge + 1e-12 * np.median(diagonal) + 1e-290
        return lambda residual: residual / diagonal

    def _search(self, margins: Array, change: Array, gradient: Array, direction: Array) -> bool:
        """Move along the direction, and return whether the objective fell noticeably."""
        problem, x = self.problem, self.x
        lasso = problem.penalty._replace(l2=0.0)
        slope = dot(gradient, direction) + lasso.value((x + direction)[:-1]) - lasso.value(x[:-1])

        def objective(t: float) -> float:
            return problem.objective(x[:-1] + t * direction[:-1], margins + t * change)

        start, t = objective(0), 1.0
        while not objective(t) <= start * (1 + 1e-15) + 0.01 * t * slope:
            t /= 2
            if t < 1e-30:
                return False
        if t < 1:  # a hinge that the model could not see lies just ahead: get past it
            from scipy.optimize import minimize_scalar

            best = (
                minimize_scalar(lambda s: objective(s * t), bounds=(0, 2), method="bounded").x * t
            )
            t = min(t, best, key=objective)
        self.x = x + t * direction
        return objective(t) < start * (1 - 1e-15)
