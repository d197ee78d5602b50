"""Passes that measure or select columns."""

from libc.stdint cimport int32_t, int64_t

from jacsketch_sparse._kernels.csr cimport check_interrupt
from jacsketch_sparse._kernels.layout cimport index_t, value_t


def column_squares(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    const double[::1] weights, double[::1] out,
):
    """Add sum_i weights_i a_ij^2 to out_j."""
    cdef Py_ssize_t i, p, effort = 0
    cdef double weight
    with nogil:
        for i in range(weights.shape[0]):
            weight = weights[i]
            if weight != 0:
                for p in range(indptr[i], indptr[i + 1]):
                    out[indices[p]] += weight * data[p] * data[p]
                check_interrupt(&effort, indptr[i + 1] - indptr[i], 1)


def row_squares(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    const double[::1] weights, double[::1] out,
):
    """Set out_i = sum_j weights_j a_ij^2."""
    cdef Py_ssize_t i, p, effort = 0
    cdef double total
    with nogil:
        for i in range(out.shape[0]):
            total = 0
            for p in range(indptr[i], indptr[i + 1]):
                total += weights[indices[p]] * data[p] * data[p]
            out[i] = total
            check_interrupt(&effort, indptr[i + 1] - indptr[i], 1)


def relabel(const index_t[::1] indices, const int32_t[::1] position, int32_t[::1] out):
    """Set out = position[indices]."""
    cdef Py_ssize_t p
    with nogil:
        for p in range(out.shape[0]):
            out[p] = position[indices[p]]


def select(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    const int32_t[::1] position,
    double[::1] new_data, int32_t[::1] new_indices, int64_t[::1] new_indptr,
):
    """Copy the entries whose column has a position of 0 or more. The copy needs a spare entry."""
    cdef Py_ssize_t i, p, q, stop, size = 0, effort = 0
    cdef int32_t[4] j
    cdef double[4] a
    with nogil:
        new_indptr[0] = 0
        for i in range(indptr.shape[0] - 1):
            p, stop = indptr[i], indptr[i + 1]
            while p < stop:
                for q in range(4):  # loads ahead of the stores, as in vector.pyx
                    j[q] = position[indices[p + q]] if p + q < stop else -1
                    a[q] = data[p + q] if p + q < stop else 0
                for q in range(4):
                    new_data[size], new_indices[size] = a[q], j[q]
                    size += j[q] >= 0
                p += 4
            new_indptr[i + 1] = size
            check_interrupt(&effort, stop - indptr[i], 1)


def count_selected(const index_t[::1] indices, const int32_t[::1] position):
    """Return the number of entries whose column has a position of 0 or more."""
    cdef Py_ssize_t p, count = 0
    with nogil:
        for p in range(indices.shape[0]):
            count += position[indices[p]] >= 0
    return count
