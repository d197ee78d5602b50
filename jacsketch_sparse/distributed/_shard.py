"""What a worker computes. Each function returns its chunk's term of a sum over all rows.

A worker never sees the model until it is certified. It keeps the margins of each basis vector, in
an array of shape (vectors, rows, width), and the client sends only coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import drop_unused_columns
from .._data.guard import Guard
from .._data.matrix import Matrix
from .._kernels.compensated import column_sums
from .._losses import Loss
from .._objective.rounding import compensated_products
from .._utils.sums import dot
from .._utils.types import Array
from ._chunks import Chunk
from ._outputs import Output


@dataclass
class Shard:
    """A chunk's part of one problem. The weights of all shards sum to 1."""

    guard: Guard  # of the chunk, whose values ``matrix`` shares
    matrix: Matrix
    loss: Loss
    targets: Array
    weights: Array

    def __sizeof__(self) -> int:  # the matrix is the chunk's, and is counted there
        return 16 * len(self.weights)

    def products(self, coef: Array) -> Array:
        products = self.matrix.dot(coef)
        products[self.weights == 0] = 0  # they may have overflowed
        return products

    def total(self, margins: Array) -> float:
        return dot(self.weights, self.loss.values(self.targets, margins))


def mark_columns(chunk: Chunk) -> tuple[Array]:
    used = np.zeros(chunk.matrix.shape[1], bool)
    used[chunk.used] = True
    return (used,)


def make_shard(chunk: Chunk, output: Output, used: Array | None) -> Shard:
    matrix = chunk.matrix if used is None else drop_unused_columns(chunk.matrix, used)
    return Shard(chunk.guard, matrix, output.loss, *output.rows(chunk))


def extend(shard: Shard, basis: Array | None, mix: Array | None, vectors: Array) -> Array:
    """Recombine the basis by ``mix``, and add the margins of ``vectors``, in one pass."""
    count, d, width = vectors.shape
    new = np.empty((count, len(shard.weights), width))
    if count:
        products = shard.products(vectors.transpose(1, 0, 2).reshape(d, -1))
        new[:] = products.reshape(-1, count, width).transpose(1, 0, 2)
    if basis is None:
        return new
    return np.concatenate([basis if mix is None else np.tensordot(mix, basis, 1), new])


def project(shard: Shard, basis: Array, coordinates: Array, intercept: Array) -> tuple[Any, ...]:
    """Return the loss, with its gradient and Hessian in the coordinates, then the intercept."""
    loss, y, weights = shard.loss, shard.targets, shard.weights[:, None]
    margins = np.tensordot(coordinates, basis, 1) + intercept
    derivatives = loss.derivatives(y, margins)
    bent = loss.hessian_dot(y, derivatives, basis)
    bent *= weights
    flat, across = basis.reshape(len(basis), margins.size), np.einsum("mik->mk", bent)
    ones = np.broadcast_to(np.sqrt(weights), margins.shape)
    hessian = np.block([
        [flat @ bent.reshape(flat.shape).T, across],
        [across.T, loss.gram(y, derivatives, ones, np.arange(loss.width))],
    ])  # fmt: skip
    derivatives *= weights
    return shard.total(margins), np.append(flat @ derivatives.ravel(), derivatives.sum(0)), hessian


def differentiate(
    shard: Shard, basis: Array, coordinates: Array, intercept: Array
) -> tuple[Any, ...]:
    """Return the loss, its gradient, each column's curvature, and each class's derivatives."""
    margins = np.tensordot(coordinates, basis, 1) + intercept
    derivatives = shard.loss.derivatives(shard.targets, margins)
    curvatures = shard.loss.curvatures(shard.targets, derivatives).mean(axis=1)
    derivatives *= shard.weights[:, None]
    groups, n_groups = _groups(shard), max(2, shard.loss.width)
    imbalance = np.column_stack([np.bincount(groups, lane, n_groups) for lane in derivatives.T])
    return (
        shard.total(margins),
        shard.matrix.transposed_dot(derivatives),
        shard.matrix.column_squares(shard.weights * curvatures),
        imbalance,
    )


class CertificateSums(NamedTuple):
    """The terms of a certificate. See ``_objective/duality.py`` and ``Products``."""

    n_rows: int
    loss: float
    conjugates: float
    magnitude: float  # of the conjugates
    imbalance: Array
    mass: float
    mean: Array
    margin_error: float
    mean_error: Array
    largest: Array


def certify(
    shard: Shard,
    basis: Array,
    coordinates: Array,
    intercept: Array,
    coef: Array,
    stored_intercept: Array,
    balance: Array,
) -> tuple[Any, ...]:
    """Return the sums for the model ``coef`` and ``stored_intercept``, and a balanced dual point.

    That point is the derivatives of ``differentiate``, with each class's scaled by its entry of
    ``balance``. For regression they are shifted by it.
    """
    loss, y, weights = shard.loss, shard.targets, shard.weights
    dual = loss.derivatives(y, np.tensordot(coordinates, basis, 1) + intercept)
    dual = dual * balance[_groups(shard), None] if loss.classifies else dual + balance
    dual = loss.project(y, dual)
    margins, *products = compensated_products(shard.matrix, weights, coef, stored_intercept, dual)
    conjugates = loss.conjugates(y, dual)
    shard.guard.check()
    return (
        len(weights),
        shard.total(margins),
        dot(weights, conjugates),
        dot(weights, np.abs(conjugates)),
        *column_sums(np.multiply(weights[:, None], dual, order="C")),
        *products,
    )


def _groups(shard: Shard) -> Array:
    return (shard.targets if shard.loss.width > 1 else shard.targets > 0).astype(np.intp)
