"""Which solver runs: the one that the user named, or the cheaper of the loop and the finisher."""

from __future__ import annotations

import math

import numpy as np

from .._objective.problem import Problem, SolverState
from .._utils import memory
from .._utils.sums import dot
from .._utils.types import Array
from .base import Solver
from .finisher.augmented_lagrangian import AugmentedLagrangian
from .finisher.conjugate_gradients import ConjugateGradients
from .finisher.factorisation import Factorisation
from .finisher.newton import SMALL_EPOCH_WORK, Newton
from .jacsketch import make_paper_solver
from .loop.sampler import condition_number
from .loop.sdca import AcceleratedSDCA
from .loop.working_set import WorkingSet
from .options import SolverOptions


def select_solver(
    problem: Problem,
    start: SolverState,
    options: SolverOptions,
    rng: np.random.Generator,
    epochs_done: int,
) -> Solver:
    """``epochs_done`` counts those of the unfinished fits that this one goes on from."""
    if options.paper is not None:
        return make_paper_solver(problem, start, options.paper, rng)
    if not suits_loop(problem, start, options, epochs_done):
        finisher = make_finisher(problem, start, options.tol, options.max_epochs, rng)
        finisher.epoch = epochs_done
        return finisher
    loop = WorkingSet if problem.penalty.l1 else AcceleratedSDCA
    return loop(problem, start, options.tol, rng)


def suits_loop(
    problem: Problem,
    start: SolverState,
    options: SolverOptions,
    epochs_done: int,
    epoch_cost: float = 1.0,
) -> bool:
    """Tell whether the loop looks cheaper than the finisher."""
    # The condition number is too gloomy to be believed far. A slow loop hands over later.
    condition = condition_number(problem, start)
    loop_epochs = 5 + 3 * math.sqrt(min(condition, 50))
    # Many short fits add up to a slow loop too, if an epoch is enough for a few Newton steps.
    slow = epochs_done if 2 * problem.epoch_work < SMALL_EPOCH_WORK else 0
    # Shared epochs are cheap, but each still counts against max_epochs.
    foreseeable = condition < 50 and 4 * loop_epochs < options.max_epochs
    loop_cost = min(loop_epochs * (epoch_cost if foreseeable else 1), options.max_epochs)
    return newton_epochs(problem, start.table) >= max(loop_cost, slow - 20)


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
        epochs: float = 150 if matrix.mapped or problem.loss.width > 1 else 70 if long else 15
        # Rows far longer than the rest make all their columns look alike.
        norms = np.sqrt(matrix.row_sq_norms[problem.has_weight])
        return max(epochs, 15 * math.sqrt(dot(norms, norms) / n) / (norms.mean() or 1))
    if problem.loss.is_hinge and table is not None:
        n = int(np.count_nonzero(table)) + 1  # the support vectors
    steps = 8 if problem.loss.classifies else 1
    iteration = ConjugateGradients.cost(problem)
    factorisation = Factorisation.cost(problem, (d + 1) * problem.loss.width)
    iterations = min(50, 5 * nnz / n) + 300 * d / n  # short rows couple few columns
    work = min(iterations * steps**0.3 * iteration, 3 * steps * factorisation)
    work += steps * Newton.step_cost(problem)
    epochs = min(work / problem.epoch_work, 30 + work / SMALL_EPOCH_WORK)
    return epochs if problem.loss.is_smooth else 50 + 2 * epochs
