"""The dense quadratic model behind a Newton step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._data.columns import select_columns
from .._objective.problem import Problem
from .._utils.types import Array

_BLOCK = 2**20  # dense entries held at a time


def dense_hessian(problem: Problem, derivatives: Array, columns: Array, lanes: Array) -> Array:
    """Return the loss's Hessian in the coefficients (columns[u], lanes[u]).

    The column one past the last is the intercept.
    """
    (n, d), loss = problem.matrix.shape, problem.loss
    kept, position = np.unique(columns, return_inverse=True)
    hessian = np.zeros((len(columns), len(columns)))
    counted = np.flatnonzero(problem.weights)
    widest = max(len(columns), problem.matrix.csr.nnz // n)
    for rows in np.array_split(counted, len(counted) * widest // _BLOCK + 1):
        part = select_columns(problem.matrix.take_rows(rows), kept[kept < d], np.inf)
        assert part is not None
        features = np.column_stack([part.to_scipy().toarray(), np.ones(len(rows))])[:, position]
        features *= np.sqrt(problem.weights[rows, None])
        hessian += loss.gram(problem.targets[rows], derivatives[rows], features, lanes)
    return hessian


def make_solver(hessian: Array, free: Array) -> Callable[[Array], Array]:
    """Return a product with a positive definite near-inverse, on the ``free`` unknowns alone."""
    from scipy.linalg import cho_factor, cho_solve

    unit = _unit(hessian) * free
    scaled, ridge = np.nan_to_num(hessian * unit * unit[:, None], posinf=0, neginf=0), 1e-14
    while True:
        try:
            factor = cho_factor(scaled + np.diag(ridge + ~free))
        except np.linalg.LinAlgError:
            ridge *= 10
        else:
            return lambda b: (
                unit * cho_solve(factor, unit * b.ravel(), check_finite=False)
            ).reshape(b.shape)


def minimise_quadratic(hessian: Array, gradient: Array, x: Array, thresholds: Array) -> Array:
    """Return the d that minimises ½ dᵀ H d + gᵀ d + Σ thresholds |x + d|, or at least lowers it.

    This is an active-set method. It solves with the signs fixed, and walks toward that solution
    until a coefficient reaches zero. With nothing in the way, it frees the most eager one.
    """
    unit = _unit(hessian)
    # The ridge turns a flat direction into a long step, which a zero crossing then ends.
    hessian = hessian * unit * unit[:, None] + 1e-13 * np.eye(len(x))
    gradient, start, thresholds = gradient * unit, x / unit, thresholds * unit
    move, penalised = np.zeros(len(x)), thresholds > 0
    signs = np.sign(start) * penalised
    for _ in range(max(20, min(500, int(3e9 / len(x) ** 3)))):
        free = np.flatnonzero(~penalised | (signs != 0))
        slope = gradient + hessian @ move + thresholds * signs
        try:
            step = -np.linalg.solve(hessian[np.ix_(free, free)], slope[free])
        except np.linalg.LinAlgError:
            step = -slope[free] / len(free)
        value = (start + move)[free]
        crossing = np.flatnonzero(signs[free] * (value + step) < 0)
        if len(crossing):
            fractions = -value[crossing] / step[crossing]
            move[free] += fractions.min() * step
            stopped = free[crossing[fractions.argmin()]]
            move[stopped], signs[stopped] = -start[stopped], 0
            continue
        move[free] += step
        slope = gradient + hessian @ move
        eagerness = np.where(penalised & (signs == 0), np.abs(slope) - thresholds * (1 + 1e-12), 0)
        if eagerness.max() <= 0:
            break
        signs[eagerness.argmax()] = -np.sign(slope[eagerness.argmax()])
    return np.where(penalised & (move == -start), -x, move * unit)


def _unit(hessian: Array) -> Array:
    """Return the scaling that gives the Hessian a diagonal of ones."""
    diagonal = hessian.diagonal()
    return np.asarray(1 / np.sqrt(np.maximum(diagonal, 1e-30 * diagonal.max() + 1e-200)))
