"""Which solver runs."""

from __future__ import annotations

import numpy as np

from .._objective.problem import Problem, SolverState
from .auto import Auto
from .base import Solver
from .jacsketch import make_paper_solver
from .options import SolverOptions


def select_solver(problem: Problem, start: SolverState, options: SolverOptions) -> Solver:
    rng = np.random.default_rng(options.seed)
    if options.paper is not None:
        return make_paper_solver(problem, start, options.paper, rng)
    return Auto(problem, start, options.tol, rng)
