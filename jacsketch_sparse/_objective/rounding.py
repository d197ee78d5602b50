"""The two products behind a certificate, with bounds on their rounding errors.

docs/method.md derives the bounds. They come in two grades: one that costs nothing, from norms and
the worst case of a plain sum, and one from a compensated pass, entry by entry.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._data.matrix import Matrix
from .._kernels import compensated
from .._utils.sums import dot
from .._utils.types import Array

UNIT = 2.0**-53  # the relative error of one operation
UNDERFLOW = 1e-290  # exceeds what underflow can take from a sum


def relative_error(width: int) -> float:
    """Bound the error of a weighted sum of losses or conjugates, over the sum of magnitudes.

    A term takes 12 roundings and 2 for each class, its weight 12, and the sum 6.
    """
    return (32 + 2 * width) * UNIT


def imbalance_bound(sums: Array, mass: float) -> float:
    """Bound ‖Σ_i v_i s_i‖₁, given its compensated value and the mass Σ_i v_i ‖s_i‖₁."""
    return float(np.abs(sums).sum()) + (1.01 + len(sums)) * UNIT * mass


def largest_norm(matrix: Matrix) -> float:
    return 1.01 * math.sqrt(matrix.row_sq_norms.max() + UNDERFLOW)


def plain_errors(
    matrix: Matrix, radius: float, intercept: Array, mass: float, imbalance: float
) -> tuple[float, float]:
    """Bound the Euclidean norm of the error in any row's margins, and of that in the mean.

    ``radius`` bounds the norm of the coefficients.
    """
    n, width = matrix.shape[0], len(intercept)
    norm = largest_norm(matrix)
    size = norm * radius + math.sqrt(dot(intercept, intercept))
    return (
        (2 * matrix.longest_row + 6 * math.sqrt(width)) * UNIT * size,
        ((1.01 * n + 12 + width) * UNIT * mass + imbalance) * norm,
    )


class Products(NamedTuple):
    """What a compensated pass gives. All but ``margins`` may be added over blocks of rows."""

    margins: Array
    mean: Array
    margin_error: float  # bounds Σ_i v_i ‖error in row i's margins‖²
    mean_error: Array  # bounds each entry's
    largest: Array  # bounds each column's magnitudes


def compensated_products(
    matrix: Matrix, weights: Array, coef: Array, intercept: Array, dual: Array
) -> Products:
    coef, intercept, factors = map(np.ascontiguousarray, (coef, intercept, weights[:, None] * dual))
    margins, mean, squares, magnitudes, largest = compensated.multiply(
        *matrix.arrays, weights, coef, intercept, factors
    )
    width, second_order = len(intercept), max(matrix.shape) ** 2 * UNIT
    return Products(
        margins,
        mean,
        ((6 * math.sqrt(width) + second_order) * UNIT) ** 2 * squares,
        (10 + width + second_order) * UNIT * magnitudes,
        largest,
    )
