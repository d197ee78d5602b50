"""The order of an epoch's rows: fully random, or in blocks for a matrix that lives on disk."""

from __future__ import annotations

import numpy as np

from ..._data.matrix import Matrix
from ..._kernels.draws import shuffle
from ..._utils import memory
from ..._utils.types import Array

_RUNS_PER_WINDOW = 256


def order_rows(rows: Array, matrix: Matrix, rng: np.random.Generator) -> Array:
    """Shuffle sorted rows.

    If the matrix is mapped and too large to stay cached, cut them into runs of neighbours, and
    shuffle only within windows of random runs. A window fits in an eighth of memory, so each
    page is read once an epoch, and its many runs mix rows that were sorted by label.
    """
    seed = int(rng.bit_generator.random_raw())
    if not matrix.mapped or matrix.nbytes < memory.capacity() / 2:
        shuffle(rows, seed)
        return rows
    window = max(1, int(len(rows) * memory.capacity() / 8 / matrix.nbytes))
    runs = np.array_split(rows, max(1, min(len(rows), len(rows) * _RUNS_PER_WINDOW // window)))
    rows = np.concatenate([runs[i] for i in rng.permutation(len(runs))])
    shuffle(rows, seed, window)
    return rows
