"""Newton's direction for a smooth penalty."""

from __future__ import annotations

import math

import numpy as np

from ..._objective.problem import CALL_WORK, Problem
from ..._utils.sums import dot
from ..._utils.types import Array
from .model import InnerSolver, Model


class ConjugateGradients(InnerSolver):
    """Solves H d = −g, with H's diagonal as the preconditioner (Hestenes and Stiefel, 1952)."""

    @staticmethod
    def cost(problem: Problem) -> float:
        """Return the work of an iteration."""
        (n, d), width = problem.matrix.shape, problem.loss.width
        return problem.pass_work + 2 * (n * (width > 1) + d) * width + CALL_WORK

    def begin(self, model: Model, forcing: float, gap: float) -> float:
        problem, l2, self.derivatives = self.problem, self.problem.penalty.l2, model.derivatives
        self.ridge = np.append(np.full(len(model.x) - 1, l2), model.intercept_ridge)[:, None]
        self.curvatures = problem.loss.curvatures(problem.targets, model.derivatives)
        self.curvatures *= problem.weights[:, None]
        per_row = self.curvatures.mean(axis=1)
        diagonal = np.append(problem.matrix.column_squares(per_row), per_row.sum())[:, None]
        self.diagonal = diagonal + self.ridge + 1e-12 * np.median(diagonal) + 1e-290
        self.direction, self.residual = np.zeros(model.x.shape), -model.gradient
        self.search = self.residual / self.diagonal
        self.size, self.iterations = dot(self.residual, self.search), 0
        self.goal, self.enough = max(forcing, 1e-20) * self.size, gap * l2
        return self.cost(problem) / 2

    def iterate(self) -> float:
        problem, search, self.iterations = self.problem, self.search, self.iterations + 1
        if problem.loss.width == 1:
            product = problem.matrix.gram_dot(search, self.curvatures[:, 0], problem.fit_intercept)
        else:
            bent = problem.stacked_margins(search)
            bent = problem.loss.hessian_dot(problem.targets, self.derivatives, bent)
            bent *= problem.weights[:, None]
            product = problem.weighted_gradient(bent)
        product += self.ridge * search
        curvature = dot(search, product)
        if not curvature > 0:
            self.direction, self.done = self.direction if self.iterations > 1 else search, True
            return self.cost(problem)
        self.direction += self.size / curvature * search
        self.residual -= self.size / curvature * product
        scaled = self.residual / self.diagonal
        previous, self.size = self.size, dot(self.residual, scaled)
        self.search = scaled + self.size / (previous or math.inf) * search
        self.done = not self.size > self.goal or dot(self.residual, self.residual) < self.enough
        return self.cost(problem)

    def finish(self) -> tuple[Array, Array]:
        return self.direction, self.problem.stacked_margins(self.direction)
