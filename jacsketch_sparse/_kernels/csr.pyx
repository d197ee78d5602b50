"""A CSR matrix and per-column state, as the kernels see them."""

import numpy as np

from libc.string cimport memset

from jacsketch_sparse._kernels.dispatch cimport selector


cdef void* address(array) except? NULL:
    if not (array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative):
        raise ValueError("the kernels need contiguous, aligned arrays in native byte order")
    return <void*><size_t>array.__array_interface__["data"][0]


def aligned_zeros(n_rows, width, dtype):
    """Return zeros that start on a cache line, so that padded rows straddle none."""
    size = n_rows * width * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -<size_t>address(raw) % 64
    return raw[start:start + size].view(dtype).reshape(n_rows, width)


cdef class Csr:
    """The three arrays of a matrix, never copied. `indptr` is int64, whatever `indices` is.

    The kernels see the `centred` columns less their `centres`, which is done as each row is read.
    """

    def __init__(self, data, indices, indptr, Py_ssize_t n_columns, centred=(), centres=()):
        if data.dtype.char not in "fd" or indices.dtype.kind != "i" or indices.itemsize < 4:
            raise TypeError("the kernels need float32 or float64 values and 4 or 8-byte indices")
        if indptr.dtype != np.int64:
            raise TypeError("the kernels need int64 offsets")
        self.data, self.indices, self.indptr = data, indices, indptr
        self.n_rows, self.n_columns, self.nnz = len(indptr) - 1, n_columns, len(data)
        self.first_value = <const char*>address(data)
        self.first_index = <const char*>address(indices)
        self.offsets = <const int64_t*>address(indptr)
        self.value_size, self.index_size = data.itemsize, indices.itemsize
        self.centred_columns = self.centred = np.array(centred, np.int64)
        self.centre_values = self.centres = np.array(centres, np.float64)
        self.n_centred = len(centred)
        self.longest_row = np.diff(indptr).max(initial=0) + self.n_centred
        slots = np.full(n_columns if self.n_centred else 0, -1, np.int32)
        slots[self.centred] = np.arange(self.n_centred)
        self.slots = slots

    def __reduce__(self):
        arrays = self.data, self.indices, self.indptr
        return unpickle, (arrays, self.n_columns, self.centred, self.centres)

    cdef object open(self, Window* window):
        """Prepare a window. It is valid for as long as the returned buffer is held."""
        buffer = np.empty(2 * self.longest_row if self.n_centred else 0)
        memset(window, 0, sizeof(Window))
        window.buffer = <double*>address(buffer)
        return buffer

    cdef void centre_row(self, Window* window) noexcept nogil:
        cdef Row row = window.row
        cdef double* values = window.buffer
        cdef int64_t* indices = <int64_t*>(values + self.longest_row)
        cdef Py_ssize_t p, j, size = self.n_centred
        for p in range(size):
            values[p], indices[p] = -self.centre_values[p], self.centred_columns[p]
        for p in range(row.size):
            j = column_at(&row, p)
            if self.slots[j] >= 0:
                values[self.slots[j]] += value_at(&row, p)
            else:
                values[size], indices[size] = value_at(&row, p), j
                size += 1
        window.row = Row(<const char*>values, <const char*>indices, size, True, True)


def unpickle(arrays, *rest):
    """Arrays that have crossed a network may be unaligned."""
    return Csr(*[np.require(a, requirements="CA") for a in arrays], *rest)


cdef class ColumnState:
    """A (columns, width) array, bound to the row operations that suit it and the matrix.

    With `scale`, a gather reads the state of column j multiplied by scale[j].
    """

    def __init__(self, Csr matrix not None, state, scale=None):
        if state.ndim != 2 or len(state) != matrix.n_columns or state.dtype.char not in "fd":
            raise ValueError("state needs one row of floats per column of the matrix")
        if state.shape[1] == 3 and state.itemsize == 4:
            raise ValueError("wide state needs at least 16 bytes per column")
        if scale is not None and (scale.shape != (len(state),) or scale.dtype != np.float64):
            raise ValueError("scale needs one float64 per column of the matrix")
        self.matrix, self.state, self.scale, self.state_size = matrix, state, scale, state.itemsize
        self.scratch = aligned_zeros(2, state.shape[1], np.float64)
        self.columns.state = address(state)
        self.columns.width = state.shape[1]
        self.columns.scale = NULL if scale is None else <double*>address(scale)
        self.columns.scratch = address(self.scratch)
        self.operations = selector()(
            8 if matrix.n_centred else matrix.value_size,
            8 if matrix.n_centred else matrix.index_size,
            self.state_size,
            self.columns.width,
        )
