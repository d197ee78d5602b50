"""Newton's direction for a smooth penalty."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._objective.problem import CALL_WORK, Problem, SolverState
from .._utils.sums import dot
from .._utils.types import Array
from .base import Model

_MAX_DENSE = 2000  # unknowns
_BLOCK = 2**20  # dense entries held at a time
_DENSE_SPEED = 50  # multiply-adds of a matrix product in the time of one sparse entry


class ConjugateGradients:
    """Solves H d = −g (Hestenes and Stiefel, 1952). ``begin`` and ``iterate`` return their work.

    The preconditioner is H's diagonal. Once a solve has cost as much as factorising H would, it is
    that factorisation.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.dense, self.done, self.iterations = problem, False, False, 0
        self.ridge = np.append(np.full(problem.matrix.shape[1], problem.penalty.l2), 0.0)[:, None]
        self.iteration_work, self.dense_work = self.costs(problem)

    @staticmethod
    def costs(problem: Problem) -> tuple[float, float]:
        """Return the work of an iteration, and of a factorisation."""
        (n, d), width = problem.matrix.shape, problem.loss.width
        size = (d + 1) * width
        dense = size * (n * (size + 400) + size**2 / 3) / _DENSE_SPEED + 10 * CALL_WORK
        iteration = problem.pass_work + 2 * (n * width + size) + CALL_WORK
        return iteration, dense if size <= _MAX_DENSE else math.inf

    def begin(self, model: Model, forcing: float, gap: float) -> float:
        """Start a solve that ends when the residual's square is ``forcing`` times the first, or
        would leave less than ``gap``.
        """
        x, gradient, derivatives, _ = model
        problem, self.derivatives = self.problem, derivatives
        self.curvatures = problem.loss.curvatures(problem.targets, derivatives)
        self.curvatures *= problem.weights[:, None]
        self.direction, self.residual = np.zeros(x.shape), -gradient
        self.precondition = self._factorise() if self.dense else self._invert_diagonal()
        self.search = self.precondition(self.residual)
        self.size, self.iterations = dot(self.residual, self.search), 0
        self.goal, self.enough = max(forcing, 1e-20) * self.size, gap * problem.penalty.l2
        return self.dense_work if self.dense else self.iteration_work / 2

    def iterate(self) -> float:
        problem, search = self.problem, self.search
        product = problem.weighted_gradient(self._bend(self._forward(search))) + self.ridge * search
        curvature, self.iterations = dot(search, product), self.iterations + 1
        if not curvature > 0:
            self.direction, self.done = self.direction if self.iterations > 1 else search, True
            return self.iteration_work
        self.direction += self.size / curvature * search
        self.residual -= self.size / curvature * product
        scaled = self.precondition(self.residual)
        previous, self.size = self.size, dot(self.residual, scaled)
        self.search = scaled + self.size / previous * search
        slow = self.iterations * self.iteration_work > self.dense_work
        self.dense |= slow
        self.done = (
            slow or not self.size > self.goal or dot(self.residual, self.residual) < self.enough
        )
        return self.iteration_work

    def finish(self) -> tuple[Array, Array]:
        """Return the direction, and the change that it makes in the margins."""
        return self.direction, self._forward(self.direction)

    def _forward(self, x: Array) -> Array:
        return self.problem.margins(SolverState(x[:-1], x[-1]))

    def _bend(self, change: Array) -> Array:
        problem = self.problem
        if problem.loss.width == 1:
            return np.multiply(change, self.curvatures, out=change)
        return problem.weights[:, None] * problem.loss.hessian_dot(
            problem.targets, self.derivatives, change
        )

    def _invert_diagonal(self) -> Callable[[Array], Array]:
        columns = self.problem.matrix.column_squares(self.curvatures.mean(axis=1))
        diagonal = np.append(columns, self.curvatures.sum(axis=0).mean())[:, None] + self.ridge
        diagonal += 1e-12 * np.median(diagonal) + 1e-290
        return lambda residual: residual / diagonal

    def _factorise(self) -> Callable[[Array], Array]:
        from scipy.linalg import cho_factor, cho_solve

        problem, shape = self.problem, self.direction.shape
        columns, lanes = np.nonzero(np.ones(shape))
        hessian, counted = np.diag(self.ridge[columns, 0]), np.flatnonzero(problem.weights)
        for rows in np.array_split(counted, len(counted) * len(columns) // _BLOCK + 1):
            ones = np.full(len(rows), float(problem.fit_intercept))
            features = np.column_stack([problem.matrix.take_rows(rows).to_dense(), ones])
            features = features[:, columns] * np.sqrt(problem.weights[rows, None])
            hessian += problem.loss.gram(
                problem.targets[rows], self.derivatives[rows], features, lanes
            )
        diagonal = hessian.diagonal()
        unit = 1 / np.sqrt(np.maximum(diagonal, 1e-30 * diagonal.max() + 1e-200))
        scaled, ridge = np.nan_to_num(hessian * unit * unit[:, None], posinf=0, neginf=0), 1e-14
        while True:
            try:
                factor = cho_factor(scaled + ridge * np.eye(len(unit)))
            except np.linalg.LinAlgError:
                ridge *= 10
            else:
                return lambda b: (
                    unit * cho_solve(factor, unit * b.ravel(), check_finite=False)
                ).reshape(shape)
