"""The two products behind a certificate, with bounds on their rounding errors.

docs/method.md derives the bounds. They come in two grades: one that costs nothing, from norms and
the worst case of a plain sum, and one from a compensated pass, entry by entry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.centring import Offsets
from .._data.matrix import Matrix
from .._kernels import compensated
from .._utils.sums import dot
from .._utils.types import Array

UNIT = 2.0**-53  # the relative error of one operation
UNDERFLOW = 1e-290  # exceeds what underflow can take from a sum


def relative_error(width: int) -> float:
    """Bound the error of a weighted sum of losses or conjugates, over the sum of magnitudes.

    A term takes 12 roundings and 2 for each class, its weight 14, and the sum 6.
    """
    return (32 + 2 * width) * UNIT


def dual_rounding(n: int, width: int) -> float:
    """Bound the error of a compensated sum of v_i s_i, relative to its terms' magnitudes.

    For one class, rounding in v_i s_i is one more error in the weight, so only the sum's is left.
    """
    return ((width + 2) * (width > 1) + 2 * n**2 * UNIT) * UNIT


def imbalance_bound(sums: Array, mass: float, n: int) -> float:
    """Bound ‖Σ_i v_i s_i‖₁, given its compensated value and the mass Σ_i v_i ‖s_i‖₁."""
    return 1.01 * float(np.abs(sums).sum()) + dual_rounding(n, len(sums)) * mass


def largest_norm(matrix: Matrix) -> float:
    return 1.01 * math.sqrt(matrix.row_sq_norms.max() + UNDERFLOW)


def plain_errors(
    blocks: Sequence[Matrix], radius: float, intercept: Array, mass: float, imbalance: float
) -> tuple[float, float]:
    """Bound the Euclidean norm of the error in any row's margins, and of that in the mean.

    The matrix is given as blocks of rows. ``radius`` bounds the norm of the coefficients.
    """
    n, width = sum(block.shape[0] for block in blocks), len(intercept)
    norm, longest = max(map(largest_norm, blocks)), max(b.csr.longest_row for b in blocks)
    size = norm * radius + math.sqrt(dot(intercept, intercept))
    return (
        (2 * longest + 6 * math.sqrt(width)) * UNIT * size,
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
    matrix: Matrix,
    weights: Array,
    coef: Array,
    intercept: Array,
    dual: Array,
    offsets: Offsets | None = None,
) -> Products:
    coef, intercept, factors = map(np.ascontiguousarray, (coef, intercept, weights[:, None] * dual))
    margins, mean, squares, magnitudes, largest = compensated.multiply(
        matrix.csr, weights, coef, intercept, factors
    )
    (n, d), width = matrix.shape, len(intercept)
    relative = np.full((d, 1), dual_rounding(n, width))
    if offsets is not None:  # a difference is exact if the two are within a factor of two
        relative[offsets.columns[largest[offsets.columns] >= np.abs(offsets.centres) / 2]] += UNIT
    margin_error = ((6 * math.sqrt(width) + d**2 * UNIT) * UNIT) ** 2 * squares
    mean_error = 8 * UNIT * np.abs(mean) + 1.01 * relative * magnitudes
    return Products(margins, mean, margin_error, mean_error, largest)
