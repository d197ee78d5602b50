"""One sketch, and the θ that makes a finite family of them unbiased."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils import memory
from .._utils.types import Array
from .weight import Weight


class Draw(NamedTuple):
    """A sketch S that is zero outside ``rows``."""

    rows: Array
    mix: Array | None  # S[rows]; None stands for the identity
    theta: float = 1.0

    def core(self, W: Weight) -> Array:
        """Return H[rows, rows], where H = S (Sᵀ W S)† Sᵀ and Π = H W."""
        block = W.block(self.rows)
        if self.mix is None:
            return np.linalg.inv(block)
        # Π depends on the range of S alone, and a basis of it is better conditioned.
        mix = self.mix / np.maximum(np.abs(self.mix).max(axis=0), 1e-300)
        basis, sizes, _ = np.linalg.svd(mix, full_matrices=False)
        basis = basis[:, sizes > 1e-12 * sizes[0]]
        return basis @ np.linalg.solve(basis.T @ block @ basis, basis.T)

    def projected_ones(self, W: Weight) -> Array:
        """Return Π e."""
        out = np.zeros(W.n)
        out[self.rows] = self.core(W) @ W.row_sums[self.rows]
        return out


def unbiased_theta(
    draws: list[Draw], probabilities: Array, W: Weight, given: Array | None = None
) -> Array:
    """Solve Σ p_S θ_S Π_S e = e for the θ of least second moment, or check the ``given`` one."""
    memory.require(32 * W.n * len(draws), "Solving for theta", "Use a sketch with fewer outcomes.")
    roots = np.sqrt(probabilities)
    columns = np.column_stack([draw.projected_ones(W) for draw in draws]) * roots
    ones = np.ones(W.n)
    theta = np.linalg.lstsq(columns, ones, rcond=1e-12)[0] / roots if given is None else given
    bias = np.abs(columns @ (theta * roots) - ones).max()
    if bias > 1e-8:
        cause = "The given theta is biased" if given is not None else "No unbiased theta exists"
        raise ValueError(
            f"{cause} for this sketch and W: E[theta Pi_S] e misses e by {bias:.2g}. A partition "
            "with a dense W rarely has one. Use a diagonal W, single rows or a richer sketch."
        )
    return theta
