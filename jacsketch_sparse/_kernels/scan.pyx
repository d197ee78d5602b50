"""The one pass that checks a matrix and measures its rows, and the hash that shows a change."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from jacsketch_sparse._kernels.layout cimport index_t, value_t
from jacsketch_sparse._kernels.machine cimport prefetch_far
from jacsketch_sparse._kernels.rows cimport check_interrupt

cdef enum:
    AHEAD = 512  # entries; the processor's own prefetching stops at each page


cdef inline void prefetch_ahead(
    const value_t* data, const index_t* indices, Py_ssize_t p,
) noexcept nogil:
    if p & 7 == 0:
        prefetch_far(data + p + AHEAD)
        prefetch_far(indices + p + AHEAD)


def measure(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    uint64_t n_columns, double[::1] sq_norms, uint32_t[::1] marks,
):
    """Set each row's squared norm. Return (first row with a bad index or -1, any duplicates).

    `indptr` must be valid, and may be a slice of the whole. `marks` starts at zero, and stays so
    for the unused columns.
    """
    cdef Py_ssize_t i, p, stop, effort = 0
    cdef const value_t* values = &data[0] if data.shape[0] else NULL
    cdef const index_t* columns = &indices[0] if data.shape[0] else NULL
    cdef uint32_t stamp
    cdef uint32_t* seen = &marks[0] if n_columns else NULL
    cdef uint64_t j, duplicates = 0
    cdef double norm, other
    with nogil:
        for i in range(sq_norms.shape[0]):
            stamp, stop, norm, other = <uint32_t>(i % 0x7FFFFFFF + 1), indptr[i + 1], 0, 0
            for p in range(indptr[i], stop):
                prefetch_ahead(values, columns, p)
                j = <uint64_t>columns[p]
                if j >= n_columns:
                    with gil:
                        return i, False
                duplicates += seen[j] == stamp
                seen[j] = stamp
                norm, other = other, norm + <double>values[p] * values[p]  # two chains of sums
            sq_norms[i] = norm + other
            check_interrupt(&effort, stop - indptr[i], 1)
    return -1, duplicates > 0


def hash_rows(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    Py_ssize_t stride=1,
):
    """Return a hash of the entries, in order, of every `stride`-th row. It trusts no array."""
    cdef uint64_t[::1] out = np.empty((indptr.shape[0] + stride - 2) // stride, np.uint64)
    cdef Py_ssize_t row, p, start, stop, effort = 0
    cdef uint64_t digest, bits
    with nogil:
        for row in range(out.shape[0]):
            start, stop = max(indptr[row * stride], 0), min(indptr[row * stride + 1], data.shape[0])
            digest = 0
            for p in range(start, stop):
                prefetch_ahead(&data[0], &indices[0], p)
                bits = 0
                memcpy(&bits, &data[p], sizeof(value_t))
                bits = (bits ^ bits >> 32) + <uint64_t>indices[p]
                bits *= 0x9E3779B97F4A7C15ULL + 2 * (p - start)
                digest = (digest << 7 | digest >> 57) + bits
            out[row] = digest ^ digest >> 32
            check_interrupt(&effort, stop - start, 1)
    return np.asarray(out)
