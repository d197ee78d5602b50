from jacsketch_sparse._kernels.layout cimport Columns, Operations, Rows, Span
from jacsketch_sparse._kernels.rows cimport apply


cdef void* address(array) except? NULL


cdef class Csr:
    cdef readonly object data, indices, indptr, centred, centres
    cdef readonly Py_ssize_t n_rows, n_columns, nnz
    cdef object slots
    cdef Rows rows

    cdef object make_buffers(self, Py_ssize_t count)


cdef class ColumnState:
    cdef readonly object state
    cdef Csr matrix
    cdef object scale, scratch
    cdef Columns columns
    cdef Operations operations


cdef inline void gather(ColumnState lanes, const Span* span, double* sums) noexcept nogil:
    apply(lanes.operations.gather, span, &lanes.columns, sums)


cdef inline void scatter(ColumnState lanes, const Span* span, double* factors) noexcept nogil:
    apply(lanes.operations.scatter, span, &lanes.columns, factors)
