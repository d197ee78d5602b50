"""Closed forms for the minibatch sketch I_S with a diagonal W."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..samplings import Family, Nice, Sampling
from .smoothness import Kind, Labelled, Smoothness

_LARGEST_DENSE = 1000


class Ingredients(NamedTuple):
    """What the general theorem needs."""

    L1: Labelled
    L2: Labelled
    kappa: Labelled
    rho: Labelled


class MinibatchTheory:
    def __init__(self, smoothness: Smoothness, sampling: Sampling, w: Array) -> None:
        self.smoothness, self.sampling, self.w, self.n = smoothness, sampling, w, sampling.n

    @cached_property
    def family(self) -> Family | None:
        """The support, unless it is a τ-nice one that is too large to list."""
        sampling = self.sampling
        if not isinstance(sampling, Nice):
            assert isinstance(sampling, Family)
            return sampling
        if not self.smoothness.can_enumerate(sampling._count_sets(), sampling.batch_size):
            return None
        return Family(rows for rows, _, _ in sampling.support())

    @cached_property
    def sets(self) -> tuple[Array, Kind]:
        """L_C for each set of ``family``."""
        assert self.family is not None
        return self.smoothness.of_sets(self.family)

    @property
    def is_partition(self) -> bool:
        return isinstance(self.sampling, Family) and self.sampling._c1 == 1

    def ingredients(self) -> Ingredients:
        inclusion = self.sampling.inclusion
        L2 = self.n * float((inclusion * self.smoothness.rows / self.w).max())
        kappa = float(inclusion.min())
        return Ingredients(self._L1(), Labelled(L2, "exact"), Labelled(kappa, "exact"), self._rho())

    def group_max(self) -> Labelled:
        """Return L^G_max: over the rows, the largest mean L_C of the sets that hold the row."""
        if self.family is None:
            return Labelled(self._interpolate(float(self.smoothness.rows.mean())), "bound")
        values, kind = self.sets
        return Labelled(float(self.family._sum_over_sets(values).max()) / self.family._c1, kind)

    def _L1(self) -> Labelled:
        family = self.family
        if family is None:
            # A second moment of the mean of a τ-nice batch splits into these two terms exactly,
            # so they bound 𝓛₁, although they only estimate L^G_max.
            return Labelled(self._interpolate(self.smoothness.whole.value), "bound")
        values, kind = self.sets
        sums = family._sum_over_sets(family._sizes * values / family.probabilities)
        return Labelled(float(sums.max()) / (self.n * family._c1**2), kind)

    def _interpolate(self, L: float) -> float:
        assert isinstance(self.sampling, Nice)
        return float(
            nice_smoothness(self.n, self.sampling.batch_size, L, self.smoothness.rows.max())
        )

    def _rho(self) -> Labelled:
        """Return the top eigenvalue of W^½ (E[θ² e_S e_Sᵀ] − e eᵀ) W^½."""
        n, w, sampling = self.n, self.w, self.sampling
        if sampling._count_sets() == 1:
            return Labelled(0.0, "exact")
        if isinstance(sampling, Nice):  # the bracket is a multiple of I − e eᵀ / n
            factor = n / sampling.batch_size * (n - sampling.batch_size) / (n - 1)
            return Labelled(factor * _top_after_downdate(w, w / n), "exact")
        assert isinstance(sampling, Family)
        second_moments = sampling._theta / sampling._c1  # p θ²
        masses = np.add.reduceat(w[sampling._members], sampling._bounds[:-1])
        if sampling._c1 == 1:
            return Labelled(_top_after_downdate(second_moments * masses, masses), "exact")
        if n > _LARGEST_DENSE:  # by Gershgorin's theorem
            return Labelled(float(sampling._sum_over_sets(second_moments * masses).max()), "bound")
        entries = np.sqrt(np.repeat(second_moments, sampling._sizes) * w[sampling._members])
        factors = sparse.csr_array((entries, sampling._members, sampling._bounds))
        matrix = (factors.T @ factors).toarray() - np.outer(np.sqrt(w), np.sqrt(w))
        return Labelled(max(0.0, float(np.linalg.eigvalsh(matrix)[-1])), "exact")


def nice_smoothness(n: int, tau: Array | int, L: float, L_max: float) -> Array:
    """Interpolate from L_max at τ = 1 to L at τ = n (Gazagnadou, Gower and Salmon, 2019)."""
    return np.asarray((n * (tau - 1.0) * L + (n - tau) * L_max) / (tau * (n - 1.0)))


def _top_after_downdate(diagonal: Array, squares: Array) -> float:
    """Return the top eigenvalue of diag(diagonal) − v vᵀ, where v² = ``squares``.

    It is the root of the secular equation between the two largest diagonal entries.
    """
    low, high = np.partition(diagonal, -2)[-2:]
    while high - low > 1e-15 * high:
        middle = (low + high) / 2
        if (squares / (diagonal - middle)).sum() > 1:
            high = middle
        else:
            low = middle
    return float(high)
