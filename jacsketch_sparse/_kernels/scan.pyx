"""The one pass that checks a matrix and measures its rows, and the hash that shows a change."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from jacsketch_sparse._kernels.csr cimport check_interrupt
from jacsketch_sparse._kernels.layout cimport index_t, value_t
from jacsketch_sparse._kernels.machine cimport prefetch_far

cdef enum:
    AHEAD = 512  # entries; the processor's own prefetching stops at each page


cdef inline void prefetch_ahead(
    const value_t* data, const index_t* indices, Py_ssize_t p,
) noexcept nogil:
    if p & 7 == 0:
        prefetch_far(data + p + AHEAD)
        prefetch_far(indices + p + AHEAD)


cdef inline uint64_t absorb(
    uint64_t digest, const value_t* value, uint64_t j, uint64_t position,
) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, value, sizeof(value_t))
    bits = ((bits ^ bits >> 32) + j) * (0x9E3779B97F4A7C15ULL + 2 * position)
    return (digest << 7 | digest >> 57) + bits


def measure(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    uint64_t n_columns, double[::1] sq_norms, uint32_t[::1] marks,
):
    """Set each row's squared norm. Return the first row with a bad index or -1, whether a row
    repeats a column, and the checksum: the sum of (2 indptr_i + 1) times row i's hash.

    `indptr` must be valid, and may be a slice of the whole. `marks` is None or starts at zero,
    and stays so for the unused columns. Marking stops at the first duplicate.
    """
    cdef Py_ssize_t i, p, bad_row = -1, effort = 0
    cdef uint64_t j, digest, checksum = 0
    cdef uint32_t stamp
    cdef bint marking = marks is not None
    cdef double norm
    with nogil:
        for i in range(sq_norms.shape[0]):
            stamp, norm, digest = <uint32_t>(i % 0x7FFFFFFF + 1), 0, 0
            for p in range(indptr[i], indptr[i + 1]):
                prefetch_ahead(&data[0], &indices[0], p)
                j = <uint64_t>indices[p]
                if j >= n_columns:
                    bad_row = i
                    break
                if marking:
                    if marks[j] == stamp:
                        marking = False
                    else:
                        marks[j] = stamp
                    digest = absorb(digest, &data[p], j, p - indptr[i])
                norm += <double>data[p] * data[p]
            if bad_row >= 0:
                break
            sq_norms[i] = norm
            checksum += (2 * <uint64_t>indptr[i] + 1) * (digest ^ digest >> 32)
            check_interrupt(&effort, indptr[i + 1] - indptr[i], 1)
    return bad_row, marks is not None and not marking, checksum


def hash_rows(const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr):
    """Return a hash of each row's entries, in their order. It trusts none of the arrays."""
    cdef uint64_t[::1] out = np.empty(indptr.shape[0] - 1, np.uint64)
    cdef Py_ssize_t i, p, effort = 0
    cdef uint64_t digest
    with nogil:
        for i in range(out.shape[0]):
            digest = 0
            for p in range(max(indptr[i], 0), min(indptr[i + 1], data.shape[0])):
                prefetch_ahead(&data[0], &indices[0], p)
                digest = absorb(digest, &data[p], <uint64_t>indices[p], p - indptr[i])
            out[i] = digest ^ digest >> 32
            check_interrupt(&effort, indptr[i + 1] - indptr[i], 1)
    return np.asarray(out)
