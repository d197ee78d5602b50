from jacsketch_sparse._kernels.csr cimport ColumnState
from jacsketch_sparse._kernels.layout cimport Work


cdef class Workspace:
    cdef ColumnState lanes
    cdef Work work
    cdef readonly object intercept_grad_avg
    cdef object arrays
