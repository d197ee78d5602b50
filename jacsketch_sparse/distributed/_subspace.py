"""The orthonormal basis in which the client looks for the model."""

from __future__ import annotations

import numpy as np

from .._utils.types import Array

MAX_VECTORS = 27
_KEPT_ITERATES = 6
_KEPT_DIRECTIONS = 9


class Subspace:
    """The model is ``coordinates @ vectors``, and so has the norm of its coordinates."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._room = np.empty((MAX_VECTORS, shape[0] * shape[1]))
        self.coordinates = np.empty(0)
        self._iterates: list[Array] = []  # recent ones, as coordinates
        self._directions: list[Array] = []

    @property
    def vectors(self) -> Array:
        return self._room[: len(self.coordinates)]

    def model(self) -> Array:
        return (self.coordinates @ self.vectors).reshape(self.shape)

    def make_room(self, count: int) -> Array | None:
        """If the basis is full, keep the span of recent iterates and directions alone.

        Return the matrix that makes the new basis from the old, or None if nothing changed.
        """
        size = len(self.coordinates)
        self._iterates = [self.coordinates, *self._iterates[: _KEPT_ITERATES - 1]]
        if size + count <= MAX_VECTORS:
            return None
        kept = np.array([np.pad(c, (0, size - len(c))) for c in self._iterates + self._directions])
        mix = np.linalg.qr(kept.T)[0].T
        self._room[: len(mix)] = mix @ self.vectors
        kept = kept @ mix.T
        self.coordinates = kept[0]
        self._iterates, self._directions = (list(c) for c in np.split(kept, [len(self._iterates)]))
        return mix

    def extend(self, directions: list[Array]) -> Array:
        """Add what is new in the directions, and return the vectors added."""
        first = len(self.coordinates)
        for direction in directions:
            largest = np.abs(direction).max()
            if not 0 < largest < np.inf:
                continue
            rest = direction.ravel() / largest
            inside = self.vectors @ rest
            rest -= inside @ self.vectors
            length = np.linalg.norm(rest)
            if length > 1e-10:
                if length < 1e-2 * np.linalg.norm(inside):  # cancellation has tilted it
                    rest -= (self.vectors @ rest) @ self.vectors
                self._room[len(self.coordinates)] = rest / np.linalg.norm(rest)
                self.coordinates, inside = np.append(self.coordinates, 0), np.append(inside, length)
            self._directions = [inside, *self._directions[: _KEPT_DIRECTIONS - 1]]
        return self.vectors[first:].reshape(-1, *self.shape).copy()

    def restart(self, coef: Array) -> Array:
        """Make ``coef`` the model and the whole basis, and return that basis."""
        self.coordinates, self._iterates, self._directions = np.empty(0), [], []
        vectors = self.extend([coef])
        self.coordinates = self.vectors @ coef.ravel()
        return vectors
