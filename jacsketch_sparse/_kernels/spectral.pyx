"""Power iterations on many row subsets at once."""

import numpy as np

from libc.math cimport fabs, sqrt

from jacsketch_sparse._kernels.csr cimport Csr
from jacsketch_sparse._kernels.layout cimport Row, Rows
from jacsketch_sparse._kernels.rows cimport check_interrupt, column_at, find_row, value_at


def bound_eigenvalues(
    Csr matrix not None, const double[::1] factors, double extra,
    const Py_ssize_t[::1] members, const Py_ssize_t[::1] bounds, int iterations,
):
    """Bound the top eigenvalue of the Gram matrix of each set of rows factors_i (a_i, sqrt(extra)).

    With B the Gram matrix of the absolute values and any u > 0, it is at most max_i (B u)_i / u_i
    (Collatz and Wielandt). Power iterations improve u, so the bound is tight on nonnegative data.
    """
    cdef double[::1] out = np.empty(bounds.shape[0] - 1)
    cdef double[::1] sums = np.zeros(matrix.n_columns)
    cdef double[::1] u = np.ones(members.shape[0])
    cdef Py_ssize_t s, m, i, p, effort = 0
    cdef double a, constant, product, ratio, length
    cdef int _
    cdef const Rows* rows = &matrix.rows
    cdef Row row
    if rows.n_centred:
        raise ValueError("the bound takes no centred columns")
    with nogil:
        for s in range(out.shape[0]):
            for _ in range(iterations):
                constant = ratio = length = 0
                for m in range(bounds[s], bounds[s + 1]):
                    i = members[m]
                    constant += factors[i] * u[m] * extra
                    find_row(rows, i, &row)
                    for p in range(row.size):
                        a = factors[i] * fabs(value_at(rows, &row, p))
                        sums[column_at(rows, &row, p)] += a * u[m]
                for m in range(bounds[s], bounds[s + 1]):
                    i = members[m]
                    product = constant * factors[i]
                    find_row(rows, i, &row)
                    for p in range(row.size):
                        a = factors[i] * fabs(value_at(rows, &row, p))
                        product += a * sums[column_at(rows, &row, p)]
                    ratio = max(ratio, product / u[m])
                    length += product * product
                    u[m] = product
                    check_interrupt(&effort, row.size, 3)
                for m in range(bounds[s], bounds[s + 1]):
                    u[m] = max(u[m] / (sqrt(length) + 1e-300), 1e-30)
                    find_row(rows, members[m], &row)
                    for p in range(row.size):
                        sums[column_at(rows, &row, p)] = 0
                out[s] = ratio
    return np.asarray(out)
