"""Sum a gradient over the shards, but only in the columns where the sum may be large.

A shard holds, for each output, a pair: small terms, and arrays with a row for each column. The
first array is the gradient, and the second, if there is one, bounds its error.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.types import Array
from ._cluster import Cluster


def heavy_sums(cluster: Cluster, held: list[Any], limits: Array) -> tuple[Array, list[Any]]:
    """Return some columns, and the sums there. In the others no output's sum exceeds its limit."""
    homes, sums = zip(*cluster.merge(held).items(), strict=True)
    shares = limits / len(homes)  # a sum above the limit has a worker's term above this
    (columns,) = cluster.total(_find_heavy, sums, shared=[shares], homes=homes)
    return columns, cluster.total(take_columns, sums, shared=[columns], homes=homes)


def take_columns(outputs: list[Any], columns: Any) -> list[Any]:
    return [(small, [array[columns] for array in arrays]) for small, arrays in outputs]


def _find_heavy(outputs: list[Any], shares: Array) -> tuple[Array]:
    light = [
        (np.abs(gradient) + (rest[0] if rest else 0) <= share).all(axis=1)
        for (_, (gradient, *rest)), share in zip(outputs, shares, strict=True)
    ]
    return (np.flatnonzero(~np.all(light, axis=0)),)
