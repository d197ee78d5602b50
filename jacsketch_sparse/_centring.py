"""Centre large, nearly constant columns, such as a year, which the intercept would absorb.

Such a column is almost parallel to the intercept, and no choice of step sizes separates them.
Subtracting a constant from it changes only the intercept of the optimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ._input.convert import to_csr
from ._matrix import Matrix
from ._types import Array

_LEAST_VALUE = 3.0
_SAMPLE = 32


@dataclass
class Centring:
    matrix: Matrix
    columns: Array
    centres: Array


def centre_columns(matrix: Matrix, weights: Array) -> Centring | None:
    """Return a centred copy if a sample of rows shows such columns and the matrix is in memory."""
    if matrix.mapped or matrix.norms.max() < _LEAST_VALUE**2:
        return None
    rows = np.flatnonzero(weights > 0)
    sample = matrix.take_rows(rows[:: len(rows) // _SAMPLE + 1]).csr
    large = np.abs(sample.data) >= _LEAST_VALUE
    columns, inverse = np.unique(sample.indices[large], return_inverse=True)
    values = sample.data[large].astype(np.float64)
    means = np.bincount(inverse, values) / sample.n_rows
    constant = means**2 > 0.9 * np.bincount(inverse, values**2) / sample.n_rows
    if not constant.any():
        return None
    columns, centres, n = columns[constant], means[constant], matrix.shape[0]
    offsets = sparse.csr_array(
        (np.tile(centres, n), np.tile(columns, n), np.arange(n + 1) * len(columns)), matrix.shape
    )
    centred = replace(matrix, csr=to_csr(matrix.to_scipy() - offsets))
    centred.norms = np.where(weights > 0, centred.row_squares(np.ones(matrix.shape[1])), 0)
    return Centring(centred, columns, centres)
