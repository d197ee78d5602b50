"""The arrays that an epoch reads and writes.

With weights v that sum to 1 and one table row s_i of k loss derivatives per data row, the running
mean is g = sum_i v_i a_i s_i, and intercept_grad_avg = sum_i v_i s_i is the intercept's entry.

The paper's kernels keep (u_j, g_j) side by side in the lanes, and the iterate is c (u - t g) for
two scalars c and t. Reading a column thus brings it up to date. Between calls c = 1 and t = 0.
"""

import numpy as np

from jacsketch_sparse._kernels.csr import aligned_zeros

from jacsketch_sparse._kernels.layout cimport state_t


cdef void flush_state(
    state_t* state, Py_ssize_t d, Py_ssize_t width, Py_ssize_t k, double c, double t,
) noexcept nogil:
    cdef Py_ssize_t j, lane
    cdef state_t keep = <state_t>c, pull = <state_t>(c * t)
    if width == 2:
        for j in range(d):
            state[2 * j] = keep * state[2 * j] - pull * state[2 * j + 1]
        return
    for j in range(d):
        for lane in range(j * width, j * width + k):
            state[lane] = keep * state[lane] - pull * state[lane + k]


cdef class Workspace:
    """Views of the caller's arrays, which the kernels update in place."""

    def __init__(
        self, ColumnState lanes not None, int loss, targets, weights, table, intercept, curvature
    ):
        n, k = table.shape
        if not n == len(targets) == len(weights) == len(curvature) == lanes.matrix.n_rows:
            raise ValueError("the per-row arrays differ in length")
        if not k == len(intercept) <= lanes.columns.width:
            raise ValueError("the per-class arrays differ in length")
        self.matrix, self.lanes, self.loss, self.k = lanes.matrix, lanes, loss, k
        self.targets, self.weights, self.curvature = targets, weights, curvature
        self.table, self.intercept = table, intercept
        self.row_buffer = self.matrix.open(&self.window)
        self.intercept_grad_avg = np.einsum("i,ik->k", weights, table)
        stride = (k + 7) // 8 * 8  # whole vectors, for prox_softmax
        self.sums = aligned_zeros(1, 2 * lanes.columns.width + 8, np.float64)[0]
        self.factors = aligned_zeros(1, lanes.columns.width, np.float64)[0]
        self.z, self.h, self.change = aligned_zeros(3, stride, np.float64)
        self.scratch = aligned_zeros(1, 8 * stride, np.float64)[0]
        self.scratch[:k] = 1

    cdef int flush_lazy(self, double c, double t) except -1 nogil:
        """Set u = c (u - t g)."""
        cdef Py_ssize_t d = self.matrix.n_columns, width = self.lanes.columns.width
        if width < 2 * self.k:
            raise ValueError("the lazy kernels need two lanes per class")
        if self.lanes.state_size == 4:
            flush_state(<float*>self.lanes.columns.state, d, width, self.k, c, t)
        else:
            flush_state(<double*>self.lanes.columns.state, d, width, self.k, c, t)
        return 0
