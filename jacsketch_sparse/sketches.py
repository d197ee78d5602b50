"""Sketches: random n × τ matrices S, through which the Jacobian is measured.

θ depends on the weight matrix W too, so a sketch derives it, or solves for it, when it meets one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._sketching.draw import Draw, unbiased_theta
from ._sketching.weight import Weight
from ._utils.arguments import check_count, check_probabilities, check_real_array
from ._utils.types import Array
from .samplings import Family, FullBatch, Nice, Sampling

__all__ = ["Averaged", "Finite", "Gaussian", "Minibatch", "RowSparse", "Sketch"]

_Drawer = Callable[[np.random.Generator, int], Iterator[Draw]]
_MAX_OUTCOMES = 20_000


class Sketch(ABC):
    """The base class. ``Finite`` can express any sketch with finitely many outcomes."""

    n: int
    """The number of rows."""

    def support(self, W: ArrayLike | None = None) -> Iterator[tuple[Array, float, float]]:
        """Yield each possible matrix S, with its probability and its θ under ``W``."""
        outcomes = self._outcomes(Weight(W, self.n))
        if outcomes is None:
            raise ValueError(f"This {type(self).__name__} sketch has too many outcomes to list.")
        for (rows, mix, theta), probability in outcomes:
            mix = np.eye(len(rows)) if mix is None else mix
            matrix = np.zeros((self.n, mix.shape[1]))
            matrix[rows] = mix
            yield matrix, probability, theta

    @abstractmethod
    def _outcomes(self, W: Weight) -> list[tuple[Draw, float]] | None:
        """List the draws with their probabilities, or return None if there are too many."""

    @abstractmethod
    def _drawer(self, W: Weight) -> _Drawer:
        """Return a function that yields independent draws, or refuse if no θ is unbiased."""

    @abstractmethod
    def _mean_rows(self) -> float:
        """Return the expected number of gradients that a step evaluates."""

    def _steps_per_epoch(self) -> int:
        return max(1, round(self.n / self._mean_rows()))


class _OverSampling(Sketch):
    def __init__(self, sampling: Sampling) -> None:
        if not isinstance(sampling, Sampling):
            raise TypeError(
                f"sampling must come from jacsketch_sparse.samplings, not {sampling!r}."
            )
        self.sampling, self.n = sampling, sampling.n

    def _mix(self, rows: Array) -> Array | None:
        return None

    def _mean_rows(self) -> float:
        return round(float(self.sampling.inclusion.sum()), 9)

    def _outcomes(self, W: Weight) -> list[tuple[Draw, float]] | None:
        if self.sampling._count_sets() > _MAX_OUTCOMES:
            return None
        support = list(self.sampling.support())
        draws = [Draw(rows, self._mix(rows), theta) for rows, _, theta in support]
        p = np.array([probability for _, probability, _ in support])
        theta = None if W.matrix is None else unbiased_theta(draws, p, W)
        return _with_theta(draws, p, theta)

    def _drawer(self, W: Weight) -> _Drawer:
        if W.matrix is not None:
            outcomes = self._outcomes(W)
            if outcomes is None:
                raise ValueError(
                    f"With a dense W, theta must be solved for over the whole support, but this "
                    f"sampling has more than {_MAX_OUTCOMES:,} sets. Use a diagonal W."
                )
            return _choose_among(outcomes)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Draw]:
            rows, bounds, thetas = self.sampling._draw(rng, count)
            for (start, stop), theta in zip(pairwise(bounds), thetas, strict=True):
                yield Draw(rows[start:stop], self._mix(rows[start:stop]), theta)

        return draw


class Minibatch(_OverSampling):
    """I_S, the columns of the identity for a random set S: minibatch SAGA."""


class Averaged(_OverSampling):
    """e_S, the indicator of a random set S.

    With a partition and a diagonal W, only one column of J per block is stored.
    """

    def _mix(self, rows: Array) -> Array:
        return np.ones((len(rows), 1))

    def _blocks(self, W: Weight) -> Family | None:
        """Return the partition, if the reduced-memory form applies."""
        if isinstance(self.sampling, Family) and self.sampling._c1 == 1 and W.matrix is None:
            return self.sampling
        return None


class RowSparse(Sketch):
    """``size`` Gaussian columns that are zero outside a random set C of rows from ``sampling``.

    Their covariance is W[C, C]⁻¹. Given C, the projection then averages size / |C| times that of
    the minibatch sketch, which gives θ in closed form from the minibatch's.
    """

    def __init__(self, sampling: Sampling, size: int) -> None:
        self._sets = Minibatch(sampling)
        self.sampling, self.n = sampling, sampling.n
        largest = sampling.batch_size if isinstance(sampling, Nice) else self.n
        self.size = check_count("size", size, maximum=largest)

    def _mean_rows(self) -> float:
        return self._sets._mean_rows()

    def _outcomes(self, W: Weight) -> None:
        return None

    def _drawer(self, W: Weight) -> _Drawer:
        draw_sets = self._sets._drawer(W)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Draw]:
            for rows, _, theta in draw_sets(rng, count):
                noise = rng.standard_normal((len(rows), min(self.size, len(rows))))
                mix: Array
                if W.matrix is None:
                    mix = noise / np.sqrt(W.diagonal[rows, None])
                else:
                    mix = np.linalg.solve(np.linalg.cholesky(W.block(rows)).T, noise)
                yield Draw(rows, mix, theta * len(rows) / noise.shape[1])

        return draw


class Gaussian(RowSparse):
    """``size`` dense Gaussian columns with covariance W⁻¹, for which θ = n / size."""

    def __init__(self, n: int, size: int) -> None:
        super().__init__(FullBatch(n), size)


class Finite(Sketch):
    """Your own distribution: a list of n × τ ``matrices`` (or vectors) and their probabilities.

    ``theta`` has one entry per matrix. It is checked if given, and otherwise solved for.
    """

    def __init__(
        self,
        matrices: Iterable[Any],
        probabilities: ArrayLike | None = None,
        theta: ArrayLike | None = None,
    ) -> None:
        arrays = [check_real_array("matrices", matrix) for matrix in matrices]
        if not arrays or any(a.ndim not in (1, 2) or len(a) != len(arrays[0]) for a in arrays):
            raise ValueError("matrices must hold one or more matrices with equally many rows.")
        if not all(array.any() for array in arrays):
            raise ValueError("matrices must not hold a matrix of zeros.")
        self.n = len(arrays[0])
        arrays = [array.reshape(self.n, -1) for array in arrays]
        self._draws = [Draw(np.flatnonzero(a.any(axis=1)), a[a.any(axis=1)]) for a in arrays]
        self.probabilities = check_probabilities(probabilities, len(arrays))
        self._theta = None if theta is None else check_real_array("theta", theta)
        if self._theta is not None and self._theta.shape not in ((), (len(arrays),)):
            raise ValueError(f"theta must be a number or have shape ({len(arrays)},).")

    def _mean_rows(self) -> float:
        return float(self.probabilities @ [len(draw.rows) for draw in self._draws])

    def _outcomes(self, W: Weight) -> list[tuple[Draw, float]]:
        given = None if self._theta is None else np.broadcast_to(self._theta, len(self._draws))
        theta = unbiased_theta(self._draws, self.probabilities, W, given)
        return _with_theta(self._draws, self.probabilities, theta)

    def _drawer(self, W: Weight) -> _Drawer:
        return _choose_among(self._outcomes(W))


def _with_theta(draws: list[Draw], p: Array, theta: Array | None) -> list[tuple[Draw, float]]:
    if theta is not None:
        draws = [draw._replace(theta=float(t)) for draw, t in zip(draws, theta, strict=True)]
    return list(zip(draws, p.tolist(), strict=True))


def _choose_among(outcomes: list[tuple[Draw, float]]) -> _Drawer:
    draws, p = zip(*outcomes, strict=True)
    return lambda rng, count: (draws[i] for i in rng.choice(len(draws), count, p=p))
