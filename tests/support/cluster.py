"""Chunked arrays for a cluster of worker processes on loopback."""

from itertools import pairwise

import dask
import dask.array
import numpy as np
from distributed import LocalCluster
from scipy import sparse


def start_cluster(n_workers=2, threads=1, **options):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # or its HTTP server takes 8787
        **options,
    )


def chunked(array, cuts, known=True):
    """Return a Dask array of the rows between the cuts."""
    blocks = []
    for start, stop in pairwise([0, *cuts, array.shape[0]]):
        shape = (stop - start if known else np.nan, *array.shape[1:])
        part = dask.delayed(array[start:stop], pure=False)
        meta = sparse.csr_matrix((0, 0)) if sparse.issparse(array) else array[:0]
        blocks.append(dask.array.from_delayed(part, shape, array.dtype, meta))
    return dask.array.concatenate(blocks, allow_unknown_chunksizes=True)
