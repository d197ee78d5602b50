"""The weight matrix W."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils import memory
from .._utils.arguments import check_real_array
from .._utils.types import Array


class Weight:
    """A checked W. It is diagonal when ``matrix`` is None."""

    def __init__(self, W: Any, n: int) -> None:
        self.n = n
        self.given_as_matrix = np.ndim(W) == 2
        if self.given_as_matrix:
            memory.require(32 * n * n, f"A dense W for {n:,} rows", "Give W as a vector.")
        array = np.ones(n) if W is None else check_real_array("W", W)
        if array.shape not in ((n,), (n, n)):
            raise ValueError(f"W must have shape ({n},) or ({n}, {n}), not {array.shape}.")
        self.diagonal = array if array.ndim == 1 else array.diagonal().copy()
        if not self.diagonal.min() > 0:
            raise ValueError(
                f"W must be positive definite, but diagonal entry {self.diagonal.argmin()} is "
                f"{self.diagonal.min()}."
            )
        self.matrix = _check_definite(array) if np.count_nonzero(array) > n else None
        self.row_sums = self.diagonal if self.matrix is None else self.matrix.sum(axis=1)

    def block(self, rows: Array) -> Array:
        """Return W[rows, rows]."""
        if self.matrix is None:
            return np.diag(self.diagonal[rows])
        return self.matrix[np.ix_(rows, rows)]

    def root(self) -> Array:
        """Return W^½ as a dense matrix."""
        if self.matrix is None:
            return np.diag(np.sqrt(self.diagonal))
        values, vectors = np.linalg.eigh(self.matrix)
        return (vectors * np.sqrt(values)) @ vectors.T


def _check_definite(W: Array) -> Array:
    if np.abs(W - W.T).max() > 1e-10 * np.abs(W).max():
        raise ValueError("W must be symmetric positive definite, but it is not symmetric.")
    W = (W + W.T) / 2
    try:
        pivots = np.linalg.cholesky(W).diagonal() ** 2
    except np.linalg.LinAlgError:
        pivots = np.zeros(len(W))
    if (pivots <= len(W) * 1e-15 * W.diagonal()).any():
        raise ValueError("W must be positive definite, but it is singular or indefinite.")
    return W
