"""One optimisation problem, and a point on the way to its solution."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ._losses import Loss
from ._matrix import Matrix
from ._offsets import Offsets
from ._penalty import Penalty
from ._sums import by_blocks, dot
from ._types import Array


@dataclass
class Point:
    """A model, with the table of loss derivatives that a method has built for it."""

    coef: Array  # (columns, width)
    intercept: Array  # (width,)
    table: Array | None = None  # (rows, width)
    mean: Array | None = None  # the table's running mean, where a pass over the data has given it
    columns: tuple[Matrix, Array] | None = None  # a copy of some that hold all nonzeros of coef


@dataclass
class Problem:
    """Minimise Σ_i weights_i loss(targets_i, a_i·x + b) + penalty(x). The weights sum to 1."""

    matrix: Matrix
    loss: Loss
    targets: Array
    weights: Array
    penalty: Penalty
    fit_intercept: bool
    offsets: Offsets = field(default_factory=Offsets)

    @cached_property
    def n_active(self) -> int:
        """The number of rows with any weight, which is the length of an epoch."""
        return int(np.count_nonzero(self.weights > 0))

    @cached_property
    def probe(self) -> Array | slice:
        """About a thousand evenly spaced rows with weight, for rough estimates."""
        stride = self.n_active // 1024 | 1
        if self.n_active == len(self.weights):
            return slice(None, None, stride)
        return np.flatnonzero(self.weights)[::stride].copy()

    @cached_property
    def constant_intercept(self) -> Array:
        if not self.fit_intercept:
            return np.zeros(self.loss.width)
        return self.loss.best_constant(self.targets, self.weights)

    @cached_property
    def intercept_bound(self) -> float:
        """A bound on the targets, and on the best intercept of a model without features."""
        targets = self.targets[self.weights > 0] if not self.loss.classifies else np.ones(1)
        return float(2 * np.abs(self.constant_intercept).max() + np.abs(targets).max())

    def origin(self) -> Point:
        """Return the best model whose coefficients are all zero."""
        coef = np.zeros((self.matrix.shape[1], self.loss.width))
        return Point(coef, self.constant_intercept.copy())

    def margins(self, point: Point, products: Array | None = None) -> Array:
        """Return X coef + intercept, reusing ``products`` = X coef if given."""
        if products is None:
            matrix, kept = point.columns or (self.matrix, slice(None))
            empty = np.zeros((len(self.targets), self.loss.width))
            products = matrix.dot(point.coef[kept]) if point.coef.any() else empty
        products += point.intercept
        if self.n_active < len(self.weights):
            products[self.weights == 0] = 0  # they may have overflowed
        return products

    def mean_loss(self, margins: Array) -> float:
        return dot(self.weights, by_blocks(self.loss.values, self.targets, margins))

    def objective(self, coef: Array, margins: Array) -> float:
        return self.mean_loss(margins) + self.penalty.value(coef)

    def running_mean(self, table: Array) -> Array:
        """Return Σ_i weights_i a_i table_i, which is (1/n) J e in the paper."""
        return self.matrix.transposed_dot(self.weights[:, None] * table)

    def gradient(self, table: Array) -> Array:
        """Return the running mean, with the intercept's entry as a last row."""
        total = np.einsum("i,ik->k", self.weights, table) * self.fit_intercept
        return np.vstack([self.running_mean(table), total])

    def mean_at(self, point: Point) -> Array:
        """Return the running mean of a point's table, which counts as zero if there is none."""
        if point.table is None:
            return np.zeros(point.coef.shape)
        return self.running_mean(point.table) if point.mean is None else point.mean

    def row_squares(self, scale: Array) -> Array:
        """Return Σ_j scale_j a_ij² for each row with weight, and 0 for the others."""
        norms = self.matrix.row_squares(scale)
        norms[self.weights == 0] = 0
        return norms

    def typical_norm(self, norms: Array) -> float:
        """Return the median of the positive squared norms, or 0 if there seem to be none."""
        sample = norms[self.probe]
        sample = sample[sample > 0]
        return float(np.partition(sample, len(sample) // 2)[len(sample) // 2]) if len(sample) else 0
