"""The paper's minibatch SAGA, and its relatives SAG and SGD, with lazy updates.

`draws[bounds[t]:bounds[t + 1]]` is the t-th batch. With d_i the change in row i's derivative at
the current point, the gradient estimate is

    g + gain_t sum_i weight_i d_i a_i

where g is the running mean before the step. The paper's theta is the gain; SAG's is 1.
Both functions return the sum of their rows' dual_increase.
"""

import numpy as np

from libc.math cimport fabs, log1p
from libc.stdint cimport int64_t

from jacsketch_sparse._kernels.catch_up cimport Proximal, catch_up
from jacsketch_sparse._kernels.csr cimport (
    check_interrupt,
    column_at,
    gather,
    next_row,
    open_row,
    scatter,
)
from jacsketch_sparse._kernels.layout cimport Window
from jacsketch_sparse._kernels.workspace cimport Workspace, prefetch_row, prox_update


cdef class Batches:
    """The draws of one call, and the two halves of a step that both kernels share."""

    cdef Workspace work
    cdef const Py_ssize_t[::1] draws, bounds
    cdef double[:, ::1] changes
    cdef double intercept_step, dual_increase
    cdef bint remember
    cdef Window window
    cdef Py_ssize_t effort

    def __init__(self, Workspace work, draws, bounds, double intercept_step, bint remember):
        self.work, self.draws, self.bounds = work, draws, bounds
        self.intercept_step, self.remember = intercept_step, remember
        self.changes = np.empty((np.diff(bounds).max(initial=0), work.k))
        self.window = work.window
        work.h[:] = 0

    cdef inline int open(self, Py_ssize_t position) except -1 nogil:
        cdef Py_ssize_t count = self.draws.shape[0]
        prefetch_row(self.work, self.draws[min(position + 4, count - 1)], self.work.k)
        next_row(self.work.matrix, &self.draws[0], count, position, &self.window)
        return check_interrupt(&self.effort, self.window.row.size, self.work.k)

    cdef inline int sketch(
        self, Py_ssize_t batch, Py_ssize_t position, double c, double t,
    ) except -1 nogil:
        """Refresh the open row's table entry at the point c (u - t g)."""
        cdef Py_ssize_t lane, k = self.work.k, i = self.draws[position]
        if self.work.weights[i] == 0:  # its margin may overflow
            for lane in range(k):
                self.changes[position - self.bounds[batch], lane] = 0
            return 0
        gather(self.work.lanes, &self.window, &self.work.sums[0])
        for lane in range(k):
            self.work.z[lane] = (
                c * (self.work.sums[lane] - t * self.work.sums[k + lane])
                + self.work.intercept[lane]
            )
        self.dual_increase += prox_update(
            self.work, i, k, &self.work.z[0], &self.work.h[0], &self.work.change[0]
        )
        for lane in range(k):
            self.changes[position - self.bounds[batch], lane] = self.work.weights[i] * (
                self.work.change[lane] if self.remember else self.work.table[i, lane]
            )
        return 0

    cdef inline int apply(self, Py_ssize_t batch, double gain, double push) except -1 nogil:
        """Step the intercept, and add the batch's changes to g and, times `push`, to u."""
        cdef Py_ssize_t position, lane, k = self.work.k
        cdef Py_ssize_t first = self.bounds[batch], last = self.bounds[batch + 1] - 1
        cdef double change
        cdef Window earlier = self.work.window
        for lane in range(k):
            self.work.intercept[lane] -= self.intercept_step * self.work.intercept_grad_avg[lane]
        for position in range(first, last + 1):
            for lane in range(k):
                change = self.changes[position - first, lane]
                self.work.factors[lane] = push * change
                self.work.factors[k + lane] = self.remember * change
                self.work.intercept[lane] -= self.intercept_step * gain * change
                self.work.intercept_grad_avg[lane] += self.remember * change
            if position == last:
                scatter(self.work.lanes, &self.window, &self.work.factors[0])
            else:
                open_row(self.work.matrix, self.draws[position], &earlier)
                scatter(self.work.lanes, &earlier, &self.work.factors[0])
                check_interrupt(&self.effort, earlier.row.size, k)
        return 0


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
                work.flush_lazy(c, t)
                c, t = 1, 0
            scaled = step / c
            t += scaled
            batches.apply(batch, gains[batch], remember * t - scaled * gains[batch])
        work.flush_lazy(c, t)
    return batches.dual_increase


def run_proximal(
    Workspace work not None, draws, bounds, const double[::1] gains,
    double step, double intercept_step, double l2, double l1,
):
    """Do x = soft(x - step estimate, step l1) / (1 + step l2) for each batch, in float64.

    A column records the last step that it has taken, and catches up when it is next read.
    """
    cdef Batches batches = Batches(work, draws, bounds, intercept_step, True)
    cdef double[:, ::1] state = work.lanes.state
    cdef int64_t[::1] taken = np.zeros(work.matrix.n_columns, np.int64)
    cdef Proximal rule = Proximal(step, l1, l2, 1 / (1 + step * l2), log1p(step * l2))
    cdef Py_ssize_t batch, position, p, j, k = work.k
    with nogil:
        for batch in range(gains.shape[0]):
            for position in range(batches.bounds[batch], batches.bounds[batch + 1]):
                batches.open(position)
                for p in range(batches.window.row.size):
                    j = column_at(&batches.window.row, p)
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
