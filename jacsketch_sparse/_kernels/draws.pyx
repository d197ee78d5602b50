"""Turn rates into lists of rows. Randomness comes from SplitMix64 (Steele, Lea and Flood, 2014)."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint64_t


cdef inline Py_ssize_t below(uint64_t* seed, uint64_t bound) noexcept nogil:
    """Return a uniform integer in [0, bound), to within 2^-53 in each probability."""
    seed[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = seed[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    bits ^= bits >> 31
    if bound >> 32:
        return bits % bound
    # The high word of bits * bound, without a 128-bit type.
    return ((bits >> 32) * bound + (((bits & 0xFFFFFFFFULL) * bound) >> 32)) >> 32


cdef inline void swap(Py_ssize_t* a, Py_ssize_t* b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


def shuffle(Py_ssize_t[::1] rows, uint64_t seed, Py_ssize_t block=0):
    """Shuffle in place: the whole, or each run of `block` entries by itself."""
    cdef Py_ssize_t i, start = 0, n = rows.shape[0]
    block = block or n
    with nogil:
        while start < n:
            for i in range(1, min(block, n - start)):
                swap(&rows[start + i], &rows[start + below(&seed, i + 1)])
            start += block


def subsets(Py_ssize_t[::1] pool, Py_ssize_t[:, ::1] out, uint64_t seed):
    """Fill each row of `out` with an independent, uniform subset of `pool`, which is permuted."""
    cdef Py_ssize_t t, p, n = pool.shape[0]
    with nogil:
        for t in range(out.shape[0]):
            for p in range(out.shape[1]):
                swap(&pool[p], &pool[p + below(&seed, n - p)])
                out[t, p] = pool[p]


def importance(
    const double[::1] weights, const float[::1] curvature, const double[::1] sq_norms,
    double extra_norm, double[::1] out,
):
    """Set out = sqrt(weight * curvature * squared norm) for each row."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = sqrt(weights[i] * curvature[i] * (sq_norms[i] + extra_norm))


def systematic_sample(
    const double[::1] weights, const double[::1] scores, double base, double slope,
    float[::1] visit_remainder, Py_ssize_t[::1] out,
):
    """List each row of nonzero weight base + slope * score times, and return the list's length.

    The fraction of a visit that a row is owed stays in `visit_remainder` for the next epoch.
    """
    cdef Py_ssize_t i, visit, visits, count = 0, room = out.shape[0] - 2
    cdef double owed
    with nogil:
        for i in range(weights.shape[0]):
            if weights[i] == 0:
                continue
            owed = visit_remainder[i] + (base + slope * scores[i])
            visits = <Py_ssize_t>owed if 0 <= owed < room - count else room - count
            visit_remainder[i] = <float>(owed - visits)
            out[count] = out[count + 1] = i  # spares most rows a branch that is hard to predict
            for visit in range(2, visits):
                out[count + visit] = i
            count += visits
    return count


def alias_table(const double[::1] probabilities):
    """Return Walker's (1977) table: slot i keeps i with probability keep[i], or gives alias[i]."""
    cdef Py_ssize_t n = len(probabilities), small, large
    keep_array, alias_array = n * np.asarray(probabilities), np.arange(n, dtype=np.intp)
    cdef double[::1] keep = keep_array
    cdef Py_ssize_t[::1] alias = alias_array, order = np.argsort(keep_array >= 1, kind="stable")
    large = np.count_nonzero(keep_array < 1)
    with nogil:
        for small in range(n):  # a large slot that has given too much joins the small ones
            if not small < large < n:
                break
            alias[order[small]] = order[large]
            keep[order[large]] -= 1 - keep[order[small]]
            large += keep[order[large]] < 1
    return keep_array, alias_array


def choose(const double[::1] keep, const Py_ssize_t[::1] alias, Py_ssize_t[::1] out, uint64_t seed):
    """Fill `out` with independent draws from an alias table."""
    cdef Py_ssize_t t, i
    with nogil:
        for t in range(out.shape[0]):
            i = below(&seed, keep.shape[0])
            out[t] = i + (alias[i] - i) * (below(&seed, 1ULL << 53) >= keep[i] * 9007199254740992.0)
