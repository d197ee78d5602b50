"""Power iterations on many row subsets at once."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from jacsketch_sparse._kernels.layout cimport index_t, value_t
from jacsketch_sparse._kernels.rows cimport check_interrupt


def bound_eigenvalues(
    const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] indptr,
    Py_ssize_t n_columns, const double[::1] factors, double extra,
    const Py_ssize_t[::1] members, const Py_ssize_t[::1] bounds, int iterations,
):
    """Bound the top eigenvalue of the Gram matrix of each set of rows factors_i (a_i, sqrt(extra)).

    With B the Gram matrix of the absolute values and any u > 0, it is at most max_i (B u)_i / u_i
    (Collatz and Wielandt). Power iterations improve u, so the bound is tight on nonnegative data.
    """
    cdef double[::1] out = np.empty(bounds.shape[0] - 1)
    cdef double[::1] sums = np.zeros(n_columns)
    cdef double[::1] u = np.ones(members.shape[0])
    cdef Py_ssize_t s, m, i, p, effort = 0
    cdef double constant, product, ratio, length
    cdef int _
    with nogil:
        for s in range(out.shape[0]):
            for _ in range(iterations):
                constant = ratio = length = 0
                for m in range(bounds[s], bounds[s + 1]):
                    i = members[m]
                    constant += factors[i] * u[m] * extra
                    for p in range(indptr[i], indptr[i + 1]):
                        sums[indices[p]] += factors[i] * u[m] * fabs(data[p])
                for m in range(bounds[s], bounds[s + 1]):
                    i = members[m]
                    product = constant * factors[i]
                    for p in range(indptr[i], indptr[i + 1]):
                        product += factors[i] * fabs(data[p]) * sums[indices[p]]
                    ratio = max(ratio, product / u[m])
                    length += product * product
                    u[m] = product
                    check_interrupt(&effort, indptr[i + 1] - indptr[i], 3)
                for m in range(bounds[s], bounds[s + 1]):
                    u[m] = max(u[m] / (sqrt(length) + 1e-300), 1e-30)
                    for p in range(indptr[members[m]], indptr[members[m] + 1]):
                        sums[indices[p]] = 0
                out[s] = ratio
    return np.asarray(out)
