"""The exact map between the solver's intercept and the user's."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ._types import Array


@dataclass(frozen=True)
class Offsets:
    """What was subtracted from the targets, and from some of the solver's columns.

    An offset can be so large that the user's intercept has no digits left for the model's detail.
    So each conversion rounds once, and a certificate is of the model that survives the round trip.
    """

    target: float = 0.0
    columns: Array = field(default_factory=lambda: np.empty(0, np.intp))
    centres: Array = field(default_factory=lambda: np.empty(0))

    def __bool__(self) -> bool:
        return bool(self.target or len(self.columns))

    def to_user(self, coef: Array, intercept: Array) -> Array:
        return self._shift(coef, intercept, 1)

    def to_solver(self, coef: Array, intercept: Array) -> Array:
        return self._shift(coef, intercept, -1)

    def _shift(self, coef: Array, intercept: Array, sign: int) -> Array:
        """Return intercept + sign (target − centres · coef), correctly rounded."""
        if not self:
            return intercept.copy()
        lanes, centres = _split(coef[self.columns]), _split(-sign * self.centres[:, None])
        products = [a * b for a in lanes for b in centres]
        terms = np.vstack([intercept, np.full(len(intercept), sign * self.target), *products])
        if not np.isfinite(np.abs(terms).sum()):
            return np.full(len(intercept), np.nan)
        return np.array([math.fsum(lane) for lane in terms.T.tolist()])


def _split(x: Array) -> tuple[Array, Array]:
    """Return Veltkamp's halves of 26 bits, whose products are exact."""
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high
