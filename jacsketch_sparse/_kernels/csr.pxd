from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t

from jacsketch_sparse._kernels.layout cimport Columns, Operations, Row, Window
from jacsketch_sparse._kernels.machine cimport CHECKED, prefetch, prefetch_far


cdef class Csr:
    cdef readonly object data, indices, indptr, centred, centres
    cdef readonly Py_ssize_t n_rows, n_columns, nnz, longest_row
    cdef const char* first_value
    cdef const char* first_index
    cdef const int64_t* offsets
    cdef Py_ssize_t value_size, index_size, n_centred
    cdef const int64_t[::1] centred_columns
    cdef const double[::1] centre_values
    cdef const int32_t[::1] slots  # each column's position in `centred`, or -1

    cdef object open(self, Window* window)
    cdef void centre_row(self, Window* window) noexcept nogil


cdef class ColumnState:
    cdef readonly object state
    cdef Csr matrix
    cdef object scale, scratch
    cdef Columns columns
    cdef Operations operations
    cdef Py_ssize_t state_size


cdef inline Py_ssize_t column_at(const Row* row, Py_ssize_t p) noexcept nogil:
    return (<const int64_t*>row.indices)[p] if row.is_int64 else (<const int32_t*>row.indices)[p]


cdef inline double value_at(const Row* row, Py_ssize_t p) noexcept nogil:
    return (<const double*>row.values)[p] if row.is_double else (<const float*>row.values)[p]


cdef inline int find_row(Csr matrix, Py_ssize_t i, Row* row) except -1 nogil:
    cdef Py_ssize_t p
    if CHECKED and not (
        0 <= i < matrix.n_rows and 0 <= matrix.offsets[i] <= matrix.offsets[i + 1] <= matrix.nnz
    ):
        raise IndexError("row out of bounds")
    row.values = matrix.first_value + matrix.offsets[i] * matrix.value_size
    row.indices = matrix.first_index + matrix.offsets[i] * matrix.index_size
    row.size = matrix.offsets[i + 1] - matrix.offsets[i]
    row.is_double, row.is_int64 = matrix.value_size == 8, matrix.index_size == 8
    if CHECKED:
        for p in range(row.size):
            if not 0 <= column_at(row, p) < matrix.n_columns:
                raise IndexError("column out of bounds")
    return 0


cdef inline int load_row(Csr matrix, Py_ssize_t i, Window* window) except -1 nogil:
    find_row(matrix, i, &window.row)
    if matrix.n_centred:
        matrix.centre_row(window)
    return 0


cdef inline int open_row(Csr matrix, Py_ssize_t i, Window* window) except -1 nogil:
    """Point the window at row i, with nothing to prefetch."""
    window.later.size = window.fetched = 0
    return load_row(matrix, i, window)


cdef inline int stream_row(Csr matrix, Py_ssize_t i, Window* window) except -1 nogil:
    """Point the window at row i of a pass in order, with as many later entries to prefetch."""
    load_row(matrix, i, window)
    window.later.values = matrix.first_value + (matrix.offsets[i] + 512) * matrix.value_size
    window.later.indices = matrix.first_index + (matrix.offsets[i] + 512) * matrix.index_size
    window.later.size, window.fetched = window.row.size, 0
    return 0


cdef inline int next_row(
    Csr matrix, const Py_ssize_t* draws, Py_ssize_t count, Py_ssize_t position, Window* window,
) except -1 nogil:
    """Point an open window at draws[position], after requesting the rest of its later row."""
    cdef Py_ssize_t p = window.fetched, last = count - 1
    while p < window.later.size + 7:
        prefetch_far(window.later.values + p * matrix.value_size)
        prefetch_far(window.later.indices + p * matrix.index_size)
        p += 8
    window.fetched = 0
    prefetch(matrix.offsets + draws[min(position + 8, last)])
    find_row(matrix, draws[min(position + 3, last)], &window.later)
    return load_row(matrix, draws[position], window)


cdef inline void gather(ColumnState lanes, Window* window, double* sums) noexcept nogil:
    lanes.operations.gather(
        window.row.values, window.row.indices, lanes.columns.state, window, &lanes.columns, sums
    )


cdef inline void gather_soft(ColumnState lanes, Window* window, double* sums) noexcept nogil:
    lanes.operations.gather_soft(
        window.row.values, window.row.indices, lanes.columns.state, window, &lanes.columns, sums
    )


cdef inline void scatter(ColumnState lanes, Window* window, double* factors) noexcept nogil:
    lanes.operations.scatter(
        window.row.values, window.row.indices, lanes.columns.state, window, &lanes.columns, factors
    )


cdef inline int check_interrupt(Py_ssize_t* work, Py_ssize_t size, Py_ssize_t k) except -1 nogil:
    """Count a row's work, and let Ctrl-C through every few hundredths of a second."""
    work[0] += (size + 16) * k
    if work[0] > 20_000_000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0
