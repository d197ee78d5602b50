from jacsketch_sparse._kernels.csr cimport Csr, ColumnState
from jacsketch_sparse._kernels.layout cimport OneClass, Window, classes_t
from jacsketch_sparse._kernels.losses cimport prox_scalar
from jacsketch_sparse._kernels.machine cimport prefetch


cdef class Workspace:
    cdef Csr matrix
    cdef ColumnState lanes
    cdef Window window
    cdef object row_buffer
    cdef int loss
    cdef Py_ssize_t k
    cdef const double[::1] targets, weights
    cdef double[:, ::1] table
    cdef double[::1] intercept
    cdef readonly double[::1] intercept_grad_avg
    cdef float[::1] curvature
    # Room for one step: what a gather yields, what a scatter takes, and the proximal update.
    cdef double[::1] sums, factors, z, h, change, scratch

    cdef int flush_lazy(self, double c, double t) except -1 nogil


cdef inline Py_ssize_t count_classes(Workspace work, const classes_t* _classes) noexcept nogil:
    return 1 if classes_t is OneClass else work.k


cdef inline void prefetch_row(Workspace work, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    prefetch(&work.targets[0] + i)
    prefetch(&work.weights[0] + i)
    prefetch(&work.curvature[0] + i)
    cdef Py_ssize_t lane
    for lane in range(0, k + 7 * (k > 1), 8):
        prefetch(&work.table[0, 0] + i * k + lane)


cdef inline double prox_update(
    Workspace work, Py_ssize_t i, Py_ssize_t k, const double* z, const double* h, double* change,
) except? -1 nogil:
    """Update row i of the table from the margins z, and leave the difference in `change`.

    Return the row's weighted dual_increase. Its curvature falls by at most a factor of ten a visit.
    """
    cdef double dual_increase, curvature
    if k > 1:
        dual_increase = work.lanes.operations.prox_softmax(
            k, <Py_ssize_t>work.targets[i], z, h,
            &work.table[i, 0], change, &curvature, &work.scratch[0], work.z.shape[0],
        )
    else:
        dual_increase = prox_scalar(
            work.loss, work.targets[i], z[0], h[0], &work.table[i, 0], change, &curvature
        )
    work.curvature[i] = <float>max(curvature, 0.1 * work.curvature[i], 1e-30)
    return work.weights[i] * dual_increase
