"""Put separate outputs' columns side by side, as the kernels want them, and take them apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernels.csr import aligned_zeros
from .types import Array

GROUP_WIDTH = 16  # as in _kernels/layout.pxd
_BLOCK = 2048  # rows that are transposed at a time, so that they stay in the cache


def join_lanes(columns: list[Any]) -> Array:
    """Return one column as it is, and several as a group, whose spare lanes repeat the first."""
    if len(columns) == 1:
        return columns[0]
    lanes = aligned_zeros(len(columns[0]), GROUP_WIDTH, np.float64)
    flat = [column.ravel() for column in columns + columns[:1] * (GROUP_WIDTH - len(columns))]
    for start in range(0, len(lanes), _BLOCK):
        lanes[start : start + _BLOCK] = np.array([c[start : start + _BLOCK] for c in flat]).T
    return lanes


def split_lanes(lanes: Array, count: int) -> list[Array]:
    if count == 1:
        return [lanes]
    columns = np.empty((count, len(lanes), 1))
    for start in range(0, len(lanes), _BLOCK):
        columns[:, start : start + _BLOCK, 0] = lanes[start : start + _BLOCK, :count].T
    return list(columns)
