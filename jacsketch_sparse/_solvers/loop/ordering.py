"""The order of an epoch's rows: fully random, or in windows that fit a cache or the memory."""

from __future__ import annotations

import numpy as np

from ..._data.matrix import Matrix
from ..._kernels.draws import shuffle
from ..._utils import memory
from ..._utils.types import Array

_RUNS_PER_WINDOW = 256
_CACHED_ROWS = 2**15  # whose table entries, weights and targets stay in the cache
_CACHED_RUN = 8  # rows: a cache line of each of those. Longer runs slow a fit of sorted rows


def order_rows(rows: Array, matrix: Matrix, rng: np.random.Generator) -> Array:
    """Shuffle sorted rows.

    Many rows are cut into runs of neighbours, and shuffled only within windows of random runs. So
    each cache line, and each page of a mapped matrix, is read once an epoch. A window's many runs
    mix rows that were sorted by label.
    """
    seed, window, length = int(rng.bit_generator.random_raw()), _CACHED_ROWS, _CACHED_RUN
    if matrix.mapped and matrix.nbytes >= memory.capacity() / 2:  # a disk wants long runs
        window = max(1, int(len(rows) * memory.capacity() / 8 / matrix.nbytes))
        length = max(1, window // _RUNS_PER_WINDOW)
    elif len(rows) < 4 * window:
        shuffle(rows, seed)
        return rows
    runs = rows[: len(rows) // length * length].reshape(-1, length)
    runs[:] = runs.take(rng.permutation(len(runs)), axis=0)
    shuffle(rows, seed, window)
    return rows
