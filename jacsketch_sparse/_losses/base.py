"""What a loss provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from .._utils.types import Array


class Loss(ABC):
    """A convex function φ(y, z) ≥ 0 of a row's margins.

    Targets ``y`` and weights have shape (n,). Margins ``z`` and derivatives ``s`` have shape
    (n, width). No method changes its arguments.
    """

    code: int  # selects the loss in _kernels/losses.pxd
    smoothness: float  # a bound on φ''
    classifies = True  # whether the targets are labels, and not real numbers
    is_hinge = False  # whether φ is flat beyond a margin, so that most rows come to rest
    certain_margin = 40.0  # where a classifier's loss is 0, to rounding
    width: int = 1
    is_coupled = False  # whether a row's margins enter φ together

    @property
    def is_smooth(self) -> bool:
        return self.smoothness < math.inf

    @property
    def steepest_diagonal(self) -> float:
        """A bound on ``curvatures``."""
        return self.smoothness

    @abstractmethod
    def values(self, y: Array, z: Array) -> Array:
        """Return φ for each row."""

    @abstractmethod
    def derivatives(self, y: Array, z: Array) -> Array:
        """Return φ'."""

    @abstractmethod
    def curvatures(self, y: Array, s: Array) -> Array:
        """Return the diagonal of φ'' at the margins where φ' is ``s``."""

    @abstractmethod
    def conjugates(self, y: Array, s: Array) -> Array:
        """Return φ*(s) for each row, for ``s`` in its domain."""

    @abstractmethod
    def contains(self, y: Array, s: Array) -> Array:
        """Tell for each row whether ``s`` is in the domain of φ*."""

    @abstractmethod
    def project(self, y: Array, s: Array) -> Array:
        """Return a point near ``s`` that is in the domain of φ*, whatever rounding has done."""

    @abstractmethod
    def balance(self, y: Array, s: Array, weights: Array) -> Array:
        """Return a point near ``s`` in the domain of φ* with weighted sum zero, to rounding."""

    @abstractmethod
    def best_constant(self, y: Array, weights: Array) -> Array:
        """Return the optimal intercept of a model without features. The weights sum to 1."""

    def centre(self, intercept: Array) -> Array:
        """Return a copy that sums to zero, if a shift of all its entries changes nothing."""
        return intercept - intercept.mean() if self.is_coupled else intercept.copy()

    def null_curvatures(self, intercept: Array) -> Array:
        """Return each class's mean curvature at the best model without features."""
        return np.array([self.steepest_diagonal])

    def sensitivity(self, mean_loss: float, shift: float) -> float:
        """Bound the change in the mean loss if the margins move by a root mean square of ``shift``.

        The square root of a smooth, nonnegative function is Lipschitz, with constant √(φ'' / 2).
        """
        rise = math.sqrt(self.smoothness / 2) * shift
        return rise * (rise + 2 * math.sqrt(abs(mean_loss)))

    def gram(self, y: Array, s: Array, features: Array, lanes: Array) -> Array:
        """Return Σ_i features_iu features_iv φ''_i[lanes_u, lanes_v]."""
        return features.T @ (self.curvatures(y, s) * features)

    def hessian_dot(self, y: Array, s: Array, direction: Array) -> Array:
        """Return φ'' times a change in the margins, or each of a stack of changes."""
        return self.curvatures(y, s) * direction
