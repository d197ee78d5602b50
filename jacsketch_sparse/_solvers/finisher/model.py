"""Newton's quadratic model, and what a method that minimises it provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._objective.problem import Problem
from ..._utils.types import Array


class Model(NamedTuple):
    """The intercept is the last row of ``x`` and of ``gradient``."""

    x: Array
    gradient: Array  # of all but the L1 penalty
    derivatives: Array  # those at which the Hessian is taken
    damping: float = 0.0  # curvature to add, per unit of a coefficient's slope

    @property
    def intercept_ridge(self) -> float:
        """Curvature to add for the intercept, which has none where all rows are flat."""
        return float(np.abs(self.gradient[-1]).max()) / 100 * bool(self.damping)


class InnerSolver(ABC):
    """``begin`` and ``iterate`` return the work that they did; see ``Problem.pass_work``."""

    done, iterations = False, 0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def begin(self, model: Model, forcing: float, gap: float) -> float:
        """Start a solve that may end once its residual's square is ``forcing`` times the first,
        or would leave less than ``gap``.
        """

    @abstractmethod
    def iterate(self) -> float:
        """Improve the direction, and set ``done``."""

    @abstractmethod
    def finish(self) -> tuple[Array, Array]:
        """Return the direction, and the change that it makes in the margins."""
