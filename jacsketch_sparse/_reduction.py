"""Matrices of fewer columns: the used ones, or a working set."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ._kernels import columns
from ._kernels.csr import Csr
from ._matrix import Matrix
from ._types import Array

_BYTES_PER_COEFFICIENT = 32  # state, certificate and best model together


@dataclass
class Reduction:
    """A matrix of the ``kept`` columns, which is None if all are."""

    matrix: Matrix
    n_columns: int  # of the original
    kept: Array | None = None

    def reduce(self, coef: Array) -> Array:
        return coef.copy() if self.kept is None else coef[self.kept]

    def expand(self, coef: Array) -> Array:
        if self.kept is None:
            return coef
        out = np.zeros((self.n_columns, coef.shape[1]))
        out[self.kept] = coef
        return out


def reduce_columns(matrix: Matrix, used: Array, width: int) -> Reduction:
    """Drop the unused columns, if that saves more memory than the copy of the indices takes."""
    d, n_used = len(used), int(np.count_nonzero(used))
    if _BYTES_PER_COEFFICIENT * width * (d - n_used) <= 4 * matrix.csr.nnz or n_used >= 2**31:
        return Reduction(matrix, d)
    kept = np.flatnonzero(used) if n_used else np.array([0])
    return Reduction(drop_unused_columns(matrix, kept), d, kept)


def drop_unused_columns(matrix: Matrix, kept: Array) -> Matrix:
    """Renumber the columns, given all that are used. Only the indices are copied."""
    position = np.zeros(matrix.shape[1], np.int32)
    position[kept] = np.arange(len(kept))
    data, indices, indptr = matrix.arrays
    relabelled = np.empty(len(indices), np.int32)
    columns.relabel(indices, position, relabelled)
    return replace(matrix, csr=Csr(data, relabelled, indptr, len(kept)))


def select_columns(matrix: Matrix, kept: Array, most_bytes: float) -> Matrix | None:
    """Copy some columns, unless that takes too much memory. ``norms`` stays an upper bound."""
    position = np.full(matrix.shape[1], -1, np.int32)
    position[kept] = np.arange(len(kept), dtype=np.int32)
    nnz = columns.count_selected(matrix.csr.indices, position)
    if 12 * nnz > most_bytes:
        return None
    data, indices = np.empty(nnz + 1), np.empty(nnz + 1, np.int32)
    indptr = np.empty_like(matrix.csr.indptr)
    columns.select(*matrix.arrays, position, data, indices, indptr)
    csr = Csr(data[:nnz], indices[:nnz], indptr, len(kept))
    return Matrix(csr, matrix.norms, n_jobs=matrix.n_jobs)
