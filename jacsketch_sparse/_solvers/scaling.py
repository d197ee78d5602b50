"""Per-column step sizes. They change the path to the optimum, never the objective."""

from __future__ import annotations

import numpy as np

from .._data.matrix import Matrix
from .._objective.problem import Problem
from .._utils.types import Array
from .sampler import CurvatureSampler


def jacobi_scale(problem: Problem, sampler: CurvatureSampler) -> Array:
    """Give each column a step inversely proportional to its curvature."""
    diagonal = problem.matrix.column_squares(sampler.weighted_curvature())
    diagonal += problem.penalty.l2 * problem.n_active / min(len(diagonal), problem.n_active)
    diagonal[diagonal < 1e-290] = diagonal.max() if diagonal.max() > 1e-290 else 1
    return diagonal**-0.7


def has_heavy_columns(problem: Problem, sampler: CurvatureSampler) -> bool:
    """Tell from a few rows whether damping would make the problem much better conditioned."""
    rows = np.arange(len(problem.weights))[problem.sample_rows][::3]
    sample, weights = problem.matrix.take_rows(rows), sampler.weighted_curvature(rows)
    scale = _damping(problem, sample, weights / problem.weights[rows].sum())
    before, after = (
        np.sqrt(weights * n).sum() for n in (sample.row_sq_norms, sample.row_squares(scale))
    )
    return bool(before > 3 * after)


def damping_scale(problem: Problem, sampler: CurvatureSampler) -> Array:
    return _damping(problem, problem.matrix, sampler.weighted_curvature())


def _damping(problem: Problem, matrix: Matrix, weights: Array) -> Array:
    """Slow the columns whose curvature exceeds both the penalty's and a typical entry's column's.

    Weighing rows by their present curvature keeps a few enormous, well-fitted documents from
    making every frequent word look heavy.
    """
    diagonal = matrix.column_squares(weights)
    entries = diagonal[matrix.csr.indices[:: matrix.csr.nnz // 1000 | 1]]
    typical = float(np.quantile(entries, 0.2)) if len(entries) else 0.0
    ceiling = max(0.3 * problem.n_active * problem.penalty.l2, typical)
    return np.maximum(ceiling / np.maximum(diagonal, ceiling), 1e-290)
