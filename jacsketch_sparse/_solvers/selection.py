"""Which solver runs: the one that the user named, or the cheaper of the loop and the finisher."""

from __future__ import annotations

import math

import numpy as np

from .._objective.problem import Problem, SolverState
from .._utils import memory
from .._utils.types import Array
from .augmented_lagrangian import AugmentedLagrangian
from .base import Solver
from .conjugate_gradients import ConjugateGradients
from .jacsketch import make_paper_solver
from .newton import Newton
from .options import SolverOptions
from .sampler import condition_number
from .sdca import AcceleratedSDCA
from .working_set import WorkingSet


def select_solver(
    problem: Problem, start: SolverState, options: SolverOptions, rng: np.random.Generator
) -> Solver:
    if options.paper is not None:
        return make_paper_solver(problem, start, options.paper, rng)
    # The condition number is too gloomy to be believed far. A slow loop hands over later.
    loop_epochs = 5 + 3 * math.sqrt(min(condition_number(problem, start), 50))
    if newton_epochs(problem, start.table) < min(loop_epochs, options.max_epochs):
        return make_finisher(problem, start, options.tol, options.max_epochs, rng)
    loop = WorkingSet if problem.penalty.l1 else AcceleratedSDCA
    return loop(problem, start, options.tol, rng)


def make_finisher(
    problem: Problem, start: SolverState, tol: float, max_epochs: int, rng: np.random.Generator
) -> Solver:
    finisher = Newton if problem.loss.is_smooth else AugmentedLagrangian
    return finisher(problem, start, tol, max_epochs, rng)


def newton_epochs(problem: Problem, table: Array | None) -> float:
    """Estimate how many of the loop's epochs Newton's method costs. Infinity if it cannot run."""
    matrix, (n, d), nnz = problem.matrix, problem.matrix.shape, problem.matrix.csr.nnz
    if problem.penalty.l1:
        if n >= 2**31 or (matrix.mapped and matrix.nbytes > memory.capacity() / 4):
            return math.inf  # it copies columns
        # Sampling rows pays where columns are long, and where long rows soon stop mattering.
        long = nnz > 1000 * d or (problem.loss.classifies and nnz > 100 * n > 100 * d / 20)
        return 150 if matrix.mapped or problem.loss.width > 1 else 70 if long else 15
    if problem.loss.is_hinge and table is not None:
        n = int(np.count_nonzero(table)) + 1  # the support vectors
    steps = 8 if problem.loss.classifies else 1
    iteration, factorisation = ConjugateGradients.costs(problem)
    work = min((50 + 300 * d / n) * steps**0.3 * iteration, 3 * steps * factorisation)
    epochs = (work + steps * Newton.step_cost(problem)) / problem.epoch_work
    return epochs if problem.loss.is_smooth else 50 + 4 * epochs
