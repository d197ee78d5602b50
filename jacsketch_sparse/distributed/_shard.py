"""The chunks that one thread of a worker serves, and its passes over them for many outputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import drop_unused_columns, select_columns
from .._data.guard import Guard
from .._data.matrix import Matrix
from .._kernels.csr import Csr
from .._kernels.products import multiply
from .._losses import Loss
from .._utils.sums import by_blocks, dot
from .._utils.types import Array
from ._chunks import Chunk
from ._outputs import Output

_WAKING = 0.2  # of the mean curvature: added to each row's, since a flat row may soon be steep


class Slopes(NamedTuple):
    """One output's sums at a point."""

    loss: float
    gradient: Array
    curvatures: Array | None  # the Hessian's diagonal, with the intercept's as a last row
    flow: Array  # the derivatives' sums, by the rows' class and by lane


@dataclass
class Shard:
    """Each output's weights sum to 1 over all shards."""

    guards: list[Guard]  # of the chunks, whose values ``blocks`` share
    blocks: list[Matrix]
    loss: Loss
    targets: list[Array]  # for each output
    weights: list[Array]
    own_bytes: int = 0  # of the blocks, beside what is the chunks' and is counted there

    def __sizeof__(self) -> int:
        return self.own_bytes + 2 * sum(weights.nbytes for weights in self.weights)

    def spans(self) -> list[tuple[Matrix, slice]]:
        bounds = pairwise(np.cumsum([0, *(block.shape[0] for block in self.blocks)]))
        return [(block, slice(*pair)) for block, pair in zip(self.blocks, bounds, strict=True)]

    def products(self, coefs: dict[int, Array]) -> dict[int, Array]:
        """Return X coef for some outputs, in one pass."""
        joined = _join(coefs)
        out = np.zeros((len(self.weights[0]), joined.shape[1]))
        for block, rows in self.spans() if joined.any() else ():
            multiply(block.csr, 0, block.shape[0], joined, out[rows])
        products = _split(out, coefs)
        for j, lanes in products.items():
            lanes[self.weights[j] == 0] = 0  # they may have overflowed
        return products

    def transposed_products(self, factors: dict[int, Array], squared: bool = False) -> Any:
        """Return Xᵀ factors for some outputs, in one pass, or that of X's squared entries."""
        joined = _join(factors)
        out = np.zeros((self.blocks[0].shape[1], joined.shape[1]))
        for block, rows in self.spans():
            csr = block.csr
            if squared and joined.shape[1] == 1:
                out[:, 0] += block.column_squares(joined[rows, 0])
                continue
            if squared:
                squares = np.minimum(np.square(csr.data, dtype=np.float64), 1e300)
                csr = Csr(squares, csr.indices, csr.indptr, csr.n_columns)
            multiply(csr, 0, csr.n_rows, factors=joined[rows], sums=out)
        return _split(out, factors)

    def widen(self, coef: Array, columns: Array | None) -> Array:
        """Return coefficients for all columns, from those of some."""
        if columns is None:
            return coef
        out = np.zeros((self.blocks[0].shape[1], coef.shape[1]))
        out[columns] = coef
        return out

    def total(self, j: int, margins: Array) -> float:
        return dot(self.weights[j], by_blocks(self.loss.values, self.targets[j], margins))

    def classes(self, j: int) -> Array:
        return (self.targets[j] if self.loss.width > 1 else self.targets[j] > 0).astype(np.intp)

    def differentiate(self, margins: dict[int, Array], curvature_lanes: int) -> list[Slopes]:
        """The curvatures have a lane for each class, or one for their mean, or are left out."""
        loss, factors, bends, flows = self.loss, {}, {}, {}
        for j, z in margins.items():
            weights, derivatives = self.weights[j][:, None], loss.derivatives(self.targets[j], z)
            factors[j], classes = weights * derivatives, self.classes(j)
            flows[j] = [np.bincount(classes, lane, max(2, loss.width)) for lane in factors[j].T]
            if curvature_lanes:
                bend = loss.curvatures(self.targets[j], derivatives)
                bend = weights * (bend + _WAKING * bend.mean())
                bends[j] = bend if curvature_lanes > 1 else bend.mean(axis=1, keepdims=True)
        gradients = self.transposed_products(factors)
        squares = self.transposed_products(bends, squared=True) if bends else {}
        diagonals = {j: np.vstack([squares[j], bends[j].sum(axis=0)]) for j in bends}
        return [
            Slopes(self.total(j, z), gradients[j], diagonals.get(j), np.column_stack(flows[j]))
            for j, z in margins.items()
        ]


def list_columns(chunks: list[Chunk]) -> tuple[Array]:
    used = np.zeros(chunks[0].matrix.shape[1], bool)
    for chunk in chunks:
        used[chunk.used] = True
    return (used,)


def make_shard(chunks: list[Chunk], outputs: list[Output], used: Array | None) -> Shard:
    blocks = [c.matrix if used is None else drop_unused_columns(c.matrix, used) for c in chunks]
    per_output = [zip(*map(output.rows, chunks), strict=True) for output in outputs]
    targets, weights = map(list, zip(*(map(np.concatenate, o) for o in per_output), strict=True))
    own_bytes = 0 if used is None else sum(block.csr.indices.nbytes for block in blocks)
    return Shard([c.guard for c in chunks], blocks, outputs[0].loss, targets, weights, own_bytes)


def select(shard: Shard, columns: Array) -> Shard:
    """Return a copy of some columns."""
    blocks: Any = [select_columns(block, columns, np.inf) for block in shard.blocks]
    return replace(shard, blocks=blocks, own_bytes=sum(block.nbytes for block in blocks))


def _join(lanes: dict[int, Array]) -> Array:
    arrays = list(lanes.values())
    return np.require(arrays[0] if len(arrays) == 1 else np.hstack(arrays), np.float64, ("C", "A"))


def _split(joined: Array, like: dict[int, Array]) -> dict[int, Array]:
    cuts = np.cumsum([lanes.shape[1] for lanes in like.values()])[:-1]
    return dict(zip(like, map(np.ascontiguousarray, np.hsplit(joined, cuts)), strict=True))
