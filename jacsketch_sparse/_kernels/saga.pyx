"""The paper's minibatch SAGA, and its relatives SAG and SGD, with lazy updates.

`draws[bounds[t]:bounds[t + 1]]` is the t-th batch. With d_i the change in row i's derivative at
the current point, the gradient estimate is

    g + gain_t sum_i weight_i d_i a_i

where g is the running mean before the step. The paper's theta is the gain; SAG's is 1.
Both functions return the sum of their rows' dual_increase.

The lanes hold (u_j, g_j) side by side, and the iterate is c (u - t g) for two scalars c and t.
Reading a column thus brings it up to date. Between calls c = 1 and t = 0.
"""

import numpy as np

from libc.math cimport fabs, log1p
from libc.stdint cimport int64_t

from jacsketch_sparse._kernels.csr import aligned_zeros

from jacsketch_sparse._kernels.catch_up cimport Proximal, catch_up
from jacsketch_sparse._kernels.csr cimport ColumnState, address, gather, scatter
from jacsketch_sparse._kernels.layout cimport Row, Span, Work
from jacsketch_sparse._kernels.losses cimport prox_scalar
from jacsketch_sparse._kernels.machine cimport prefetch
from jacsketch_sparse._kernels.rows cimport check_interrupt, column_at, find_row, read_row
from jacsketch_sparse._kernels.workspace cimport Workspace


cdef class Batches:
    """The draws of one call, and the two halves of a step that both kernels share."""

    cdef Work work
    cdef ColumnState lanes
    cdef const Py_ssize_t[::1] draws, bounds
    cdef double[:, ::1] state, changes
    cdef double[::1] sums, factors, margins, prox_steps, entry
    cdef double intercept_step, dual_increase
    cdef bint remember
    cdef Row[2] rows  # the open one, and one to prefetch
    cdef Span span
    cdef object buffers
    cdef double* buffer
    cdef Py_ssize_t effort

    def __init__(self, Workspace work, draws, bounds, double intercept_step, bint remember):
        self.work, self.lanes, self.state = work.work, work.lanes, work.lanes.state
        if self.state.shape[1] < 2 * self.work.k:
            raise ValueError("the lazy kernels need two lanes per class")
        self.draws, self.bounds = draws, bounds
        self.intercept_step, self.remember = intercept_step, remember
        self.changes = np.empty((np.diff(bounds).max(initial=0), self.work.k))
        self.sums, self.factors, self.margins, self.prox_steps, self.entry = aligned_zeros(
            5, max(self.work.stride, 8), np.float64
        )
        self.span, self.buffers = Span(&self.rows[0], 1, 1, 0), work.lanes.matrix.make_buffers(1)
        self.buffer = <double*>address(self.buffers)

    cdef inline int open(self, Py_ssize_t position) except -1 nogil:
        cdef Py_ssize_t lane, count = self.draws.shape[0], k = self.work.k
        cdef Py_ssize_t ahead = self.draws[min(position + 4, count - 1)]
        prefetch(self.work.targets + ahead)
        prefetch(self.work.weights + ahead)
        for lane in range(0, k + 7 * (k > 1), 8):
            prefetch(self.work.table + ahead * k + lane)
        prefetch(self.work.matrix.offsets + self.draws[min(position + 10, count - 1)])
        find_row(self.work.matrix, ahead, &self.rows[1])
        read_row(self.work.matrix, self.draws[position], &self.rows[0], self.buffer)
        return check_interrupt(&self.effort, self.rows[0].size, k)

    cdef inline int sketch(
        self, Py_ssize_t batch, Py_ssize_t position, double c, double t,
    ) except -1 nogil:
        """Refresh the open row's table entry at the point c (u - t g)."""
        cdef Py_ssize_t lane, k = self.work.k, i = self.draws[position]
        cdef double* table = self.work.table + i * k
        cdef double* change = &self.changes[position - self.bounds[batch], 0]
        cdef double curvature, increase, weight = self.work.weights[i]
        if weight == 0:  # its margin may overflow
            for lane in range(k):
                change[lane] = 0
            return 0
        gather(self.lanes, &self.span, &self.sums[0])
        for lane in range(k):
            self.margins[lane] = (
                c * (self.sums[lane] - t * self.sums[k + lane]) + self.work.intercept[lane]
            )
            self.entry[lane] = table[lane]
        if k == 1:
            increase = prox_scalar(
                self.work.loss, self.work.targets[i], self.margins[0], 0, &self.entry[0], &curvature
            )
        else:
            increase = self.work.operations.prox_softmax(
                k, <Py_ssize_t>self.work.targets[i], &self.margins[0], &self.prox_steps[0],
                &self.entry[0], &curvature, self.work.scratch, self.work.stride,
            )
        self.dual_increase += weight * increase
        for lane in range(k):
            change[lane] = weight * (self.entry[lane] - self.remember * table[lane])
            table[lane] = self.entry[lane]
        return 0

    cdef inline int apply(self, Py_ssize_t batch, double gain, double push) except -1 nogil:
        """Step the intercept, and add the batch's changes to g and, times `push`, to u."""
        cdef Py_ssize_t position, lane, k = self.work.k
        cdef Py_ssize_t first = self.bounds[batch], last = self.bounds[batch + 1] - 1
        cdef double change
        for lane in range(k):
            self.work.intercept[lane] -= self.intercept_step * self.work.intercept_grad_avg[lane]
        for position in range(first, last + 1):
            for lane in range(k):
                change = self.changes[position - first, lane]
                self.factors[lane] = push * change
                self.factors[k + lane] = self.remember * change
                self.work.intercept[lane] -= self.intercept_step * gain * change
                self.work.intercept_grad_avg[lane] += self.remember * change
            if first < last:
                read_row(self.work.matrix, self.draws[position], &self.rows[0], self.buffer)
                check_interrupt(&self.effort, self.rows[0].size, k)
            scatter(self.lanes, &self.span, &self.factors[0])
        return 0

    cdef void flush_lazy(self, double c, double t) noexcept nogil:
        """Set u = c (u - t g)."""
        cdef Py_ssize_t j, lane, k = self.work.k
        for j in range(self.state.shape[0]):
            for lane in range(k):
                self.state[j, lane] = c * self.state[j, lane] - c * t * self.state[j, k + lane]


def run_smooth(
    Workspace work not None, draws, bounds, const double[::1] gains,
    double step, double intercept_step, double l2, bint remember,
):
    """Do x = x - step (estimate + l2 x) for each batch. Without `remember`, J is 0: that is SGD."""
    cdef Batches batches = Batches(work, draws, bounds, intercept_step, remember)
    cdef Py_ssize_t batch, position
    cdef double c = 1, t = 0, scaled
    if not remember:
        work.intercept_grad_avg[:] = 0
    with nogil:
        for batch in range(gains.shape[0]):
            for position in range(batches.bounds[batch], batches.bounds[batch + 1]):
                batches.open(position)
                batches.sketch(batch, position, c, t)
            c *= 1 - step * l2
            if not 1e-9 < fabs(c) < 1e9:
                batches.flush_lazy(c, t)
                c, t = 1, 0
            scaled = step / c
            t += scaled
            batches.apply(batch, gains[batch], remember * t - scaled * gains[batch])
        batches.flush_lazy(c, t)
    return batches.dual_increase


def run_proximal(
    Workspace work not None, draws, bounds, const double[::1] gains,
    double step, double intercept_step, double l2, double l1,
):
    """Do x = soft(x - step estimate, step l1) / (1 + step l2) for each batch, in float64.

    A column records the last step that it has taken, and catches up when it is next read.
    """
    cdef Batches batches = Batches(work, draws, bounds, intercept_step, True)
    cdef double[:, ::1] state = batches.state
    cdef int64_t[::1] taken = np.zeros(len(state), np.int64)
    cdef Proximal rule = Proximal(step, l1, l2, 1 / (1 + step * l2), log1p(step * l2))
    cdef Py_ssize_t batch, position, p, j, k = work.work.k
    with nogil:
        for batch in range(gains.shape[0]):
            for position in range(batches.bounds[batch], batches.bounds[batch + 1]):
                batches.open(position)
                for p in range(batches.rows[0].size):
                    j = column_at(batches.work.matrix, &batches.rows[0], p)
                    update(&rule, &state[j, 0], k, &taken[j], batch)
                batches.sketch(batch, position, 1, 0)
            # The step itself is left for the catch-up, where the new g supplies a gain of 1.
            batches.apply(batch, gains[batch], step * (1 - gains[batch]))
        for j in range(state.shape[0]):
            update(&rule, &state[j, 0], k, &taken[j], gains.shape[0])
    return batches.dual_increase


cdef inline void update(
    const Proximal* rule, double* column, Py_ssize_t k, int64_t* taken, int64_t now,
) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(k):
        column[lane] = catch_up(rule, column[lane], column[k + lane], <double>(now - taken[0]))
    taken[0] = now
