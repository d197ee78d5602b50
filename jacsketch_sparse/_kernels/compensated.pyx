"""Sums whose rounding error does not grow with their length, for the certificate.

Each addition's error is recovered exactly by Knuth's TwoSum and added back at the end, as in Ogita,
Rump and Oishi (2005). The sum of n terms is then off by at most u of itself, plus (n u)^2 times the
sum of their magnitudes, where u = 2^-53.
"""

import numpy as np

from libc.math cimport fabs, fma, isfinite

from jacsketch_sparse._kernels.csr cimport Csr, address
from jacsketch_sparse._kernels.layout cimport Row
from jacsketch_sparse._kernels.machine cimport prefetch
from jacsketch_sparse._kernels.rows cimport check_interrupt, column_at, read_row, value_at


cdef inline void add(double* total, double* lost, double term) noexcept nogil:
    cdef double before = total[0], after = before + term, taken = after - before
    lost[0] += (before - (after - taken)) + (term - taken)
    total[0] = after


def dot(const double[::1] a, const double[::1] b):
    """Return sum_i a_i b_i. The products are first added in trees of eight, at a cost of 3 u."""
    cdef Py_ssize_t i, q, n = a.shape[0], whole = n - n % 8
    cdef double total = 0, lost = 0
    cdef double[4] pairs
    if b.shape[0] != n:
        raise ValueError("the arrays differ in length")
    with nogil:
        for i in range(0, whole, 8):
            for q in range(4):
                pairs[q] = a[i + q] * b[i + q] + a[i + q + 4] * b[i + q + 4]
            add(&total, &lost, (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]))
        for i in range(whole, n):
            add(&total, &lost, a[i] * b[i])
    return total + lost if isfinite(total) else total


def l1_norm(const double[::1] a):
    """Return sum_i |a_i|, as `dot` would."""
    cdef Py_ssize_t i, n = a.shape[0], whole = n - n % 4
    cdef double total = 0, lost = 0
    with nogil:
        for i in range(0, whole, 4):
            add(&total, &lost, (fabs(a[i]) + fabs(a[i + 2])) + (fabs(a[i + 1]) + fabs(a[i + 3])))
        for i in range(whole, n):
            add(&total, &lost, fabs(a[i]))
    return total + lost if isfinite(total) else total


def column_sums(const double[:, ::1] terms):
    """Return the sum of each column, and the sum of all magnitudes."""
    cdef double[:, ::1] sums = np.zeros((3, terms.shape[1]))
    cdef Py_ssize_t i, c
    with nogil:
        for i in range(terms.shape[0]):
            for c in range(terms.shape[1]):
                add(&sums[0, c], &sums[1, c], terms[i, c])
                sums[2, c] += fabs(terms[i, c])
    return np.add(sums[0], sums[1]), float(np.sum(sums[2]))


def multiply(
    Csr matrix not None, const double[::1] weights,
    const double[:, ::1] coef, const double[::1] intercept, const double[:, ::1] factors,
):
    """Over the rows with weight, return X coef + intercept, X' factors, and sizes for their errors.

    That is the weighted sum of the squares of |X| |coef| + |intercept|, then |X|' |factors|, and
    each column's largest magnitude.
    """
    cdef Py_ssize_t n = weights.shape[0], d = coef.shape[0], k = coef.shape[1]
    cdef Py_ssize_t i, p, j, c, effort = 0
    cdef double[:, ::1] margins = np.zeros((n, k)), extra = np.empty((2, k))
    cdef double[:, :, ::1] sums = np.zeros((d, 3, k))
    cdef double[::1] largest = np.zeros(d)
    cdef double a, product, squares = 0
    cdef Row row
    buffers = matrix.make_buffers(1)
    cdef double* buffer = <double*>address(buffers)
    with nogil:
        for i in range(n):
            if weights[i] == 0:
                continue
            for c in range(k):
                margins[i, c], extra[0, c], extra[1, c] = intercept[c], 0, fabs(intercept[c])
            read_row(&matrix.rows, i, &row, buffer)
            for p in range(row.size):
                j = column_at(&matrix.rows, &row, p)
                prefetch(&coef[j, 0])
                prefetch(&sums[j, 0, 0])
                prefetch(&largest[j])
            for p in range(row.size):
                j, a = column_at(&matrix.rows, &row, p), value_at(&matrix.rows, &row, p)
                largest[j] = max(largest[j], fabs(a))
                for c in range(k):
                    add(&margins[i, c], &extra[0, c], a * coef[j, c])
                    extra[1, c] += fabs(a * coef[j, c])
                    product = a * factors[i, c]
                    add(&sums[j, 0, c], &sums[j, 1, c], product)
                    sums[j, 1, c] += fma(a, factors[i, c], -product)  # what the product lost
                    sums[j, 2, c] += fabs(product)
            for c in range(k):
                margins[i, c] += extra[0, c]
                squares += weights[i] * extra[1, c] * extra[1, c]
            check_interrupt(&effort, row.size, 4 * k)
    total, lost, magnitudes = np.asarray(sums).transpose(1, 0, 2)
    return np.asarray(margins), total + lost, squares, magnitudes, np.asarray(largest)
