"""A proximal L-BFGS method for one output, which lives on the client (Lee, Lim and Wright, 2018).

With B the L-BFGS matrix over the Hessian's diagonal, a step d minimises

    gᵀ d + ½ dᵀ B d + l1 ‖x + d‖₁
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._objective.penalty import soft_threshold
from .._utils.types import Array

_MEMORY = 40  # pairs of a step and its change in the gradient
_MAX_SOLVES = 20
_ENOUGH = 1.02  # a solve that lowers the model by a smaller factor is the last


class QuasiNewton:
    """All vectors are flat. ``thresholds`` is l1, or 0 for an intercept."""

    def __init__(self, size: int, room: float) -> None:
        """Fewer pairs are kept if they would take over ``room`` bytes."""
        self.room = room
        self.steps, self.changes = np.empty((2, 0, size))

    def remember(self, step: Array, change: Array) -> None:
        old = int(np.clip(self.room / (2 * step.nbytes), 3, _MEMORY)) - 1
        self.steps = np.vstack([self.steps[-old:], step])
        self.changes = np.vstack([self.changes[-old:], change])

    def rearrange(self, sources: Array) -> None:
        """Take each entry from its place in ``sources``. A new one has −1."""
        self.steps, self.changes = (
            a[:, sources] * (sources >= 0) for a in (self.steps, self.changes)
        )

    def direction(self, x: Array, gradient: Array, diagonal: Array, thresholds: Array) -> Array:
        """Alternate a proximal gradient step, which picks the signs, and a solve with those."""
        live = np.flatnonzero((x != 0) | (np.abs(gradient) > 0.9 * thresholds))
        unit = diagonal[live] ** -0.5
        U, sides = self._factors(np.sqrt(diagonal))
        U = U[:, live]
        start, slope, limits = x[live] / unit, gradient[live] * unit, thresholds[live] * unit

        def bend(move: Array) -> Array:
            return move + (sides * (U @ move)) @ U

        def rise(point: Array) -> float:
            smooth = (slope + bend(point - start) / 2) @ (point - start)
            return float(smooth + limits @ (np.abs(point) - np.abs(start)))

        def search(point: Array, path: Callable[[float], Array]) -> Array:
            before = rise(point)
            trials = (path(0.5**halvings) for halvings in range(30))
            return next((trial for trial in trials if rise(trial) < before), point)

        def pick_signs(point: Array) -> Array:
            pull = -(slope + bend(point - start))
            return search(point, lambda t: soft_threshold(point + t * pull, t * limits))

        def solve(point: Array) -> Array:
            free, signs = (point != 0) | (limits == 0), np.sign(point) * (limits > 0)
            rest, V = -(slope + bend(point - start) + limits * signs)[free], U[:, free]
            step = np.zeros(len(point))
            with suppress(np.linalg.LinAlgError):  # Woodbury's identity
                step[free] = rest - np.linalg.solve(np.diag(sides) + V @ V.T, V @ rest) @ V
            return search(point, lambda t: (point + t * step) * (signs * (point + t * step) >= 0))

        point = start
        for _ in range(_MAX_SOLVES):
            before, point = rise(point), solve(pick_signs(point))
            if rise(point) >= _ENOUGH * before:
                break
        out = np.zeros(len(x))
        out[live] = np.where(point == 0, -x[live], (point - start) * unit)
        return out

    def _factors(self, roots: Array) -> tuple[Array, Array]:
        """Return U and the signs σ of B = I + Uᵀ diag(σ) U, for entries times ``roots``."""
        S, Y = self.steps * roots, self.changes / roots
        squares, products = np.einsum("mi,mi->m", S, S), np.einsum("mi,mi->m", S, Y)
        curved = np.flatnonzero(products > 1e-8 * np.sqrt(squares * np.einsum("mi,mi->m", Y, Y)))
        U, sides = np.zeros((2 * len(curved), len(roots))), np.tile([1.0, -1.0], len(curved))
        for k, i in zip(range(0, len(U), 2), curved, strict=True):
            bent = S[i] + (sides[:k] * (U[:k] @ S[i])) @ U[:k]
            if (size := bent @ S[i]) > 1e-12 * squares[i]:
                U[k], U[k + 1] = Y[i] / np.sqrt(products[i]), bent / np.sqrt(size)
        return U, sides
