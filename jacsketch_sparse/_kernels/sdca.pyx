"""The two halves of method="auto": a sweep of dual coordinate ascent, and a move of its centre.

With g the table's average gradient and t the proximal step, the state of column j is

    u_j = pull_j - t g_j,    where pull_j = (1 - t l2 scale_j) centre_j

and its coefficient is scale_j soft(u_j, t l1). So a column is up to date whenever it is read.
"""

import numpy as np

from cpython.time cimport monotonic
from libc.math cimport INFINITY, fabs, sqrt

from jacsketch_sparse._kernels.csr import aligned_zeros

from jacsketch_sparse._kernels cimport layout
from jacsketch_sparse._kernels.csr cimport Csr, address
from jacsketch_sparse._kernels.layout cimport MAX_BATCH_SIZE, N_LANE_ARRAYS, Row, Seat, state_t
from jacsketch_sparse._kernels.rows cimport buffer_size, column_at, read_row, value_at
from jacsketch_sparse._kernels.team cimport GAP, disband
from jacsketch_sparse._kernels.workspace cimport Workspace

cdef enum:
    BUCKETS = 32768  # into which `overlap` hashes the columns


cdef class Sweep:
    """For each batch of drawn rows, with d_i the change that row i's derivative would have at the
    new point if the row were alone, do

        u = u - step sum_i weight_i d_i a_i
        b = b - intercept_steps sum_i weight_i d_i

    and add about the rise in each output's dual objective to `increases`.

    With a `threshold`, a row's squared norm is taken over the nonzero coefficients, then moved a
    fraction `safeguard` of the way to the whole row's, and left in `active_sq_norms`.

    With a `bound` on the margins' sums of magnitudes, they are exact sums, and a team may share the
    sweep. For several lanes that needs float32 state.

    With `previous`, each drawn entry is first pushed away from its previous value by `momentum`,
    and no row may be drawn twice. `moved` then marks the rows that differ from it again, and
    `uphill` grows where the steps undo the push.
    """

    cdef Workspace work
    cdef layout.Sweep plan
    cdef double[::1] sq_norms, active_sq_norms
    cdef object previous
    cdef public double step, threshold, safeguard, bound, pace
    cdef public Py_ssize_t batch_size
    cdef readonly object intercept_steps, momentum, increases, uphill, moved

    def __init__(self, Workspace work not None, sq_norms, active_sq_norms=None, previous=None):
        n, k = work.work.matrix.n_rows, work.work.k
        self.work, self.previous, self.batch_size, self.pace = work, previous, 1, INFINITY
        self.sq_norms = sq_norms
        self.active_sq_norms = sq_norms if active_sq_norms is None else active_sq_norms
        if not len(self.sq_norms) == len(self.active_sq_norms) == n:
            raise ValueError("the per-row arrays differ in length")
        if previous is not None and (previous.shape, previous.dtype.char) != ((n, k), "d"):
            raise ValueError("the previous table must be like the table")
        self.intercept_steps, self.momentum, self.increases, self.uphill = np.zeros((4, k))
        self.moved = None if previous is None else np.ones(n, bool)
        self.plan = layout.Sweep(
            NULL, 0, 0, 0, 0, <double*>address(self.intercept_steps), &self.sq_norms[0],
            &self.active_sq_norms[0], <double*>address(previous), <double*>address(self.momentum),
            <unsigned char*>address(self.moved), <double*>address(self.increases),
            <double*>address(self.uphill),
        )

    def make_mailboxes(self, Py_ssize_t team_size):
        return aligned_zeros(team_size + 1, self.count_lanes() + GAP, np.float64)

    def run(self, const Py_ssize_t[::1] draws, cuts=(0, 0), Py_ssize_t rank=0, mailboxes=None):
        """Return how many draws were done. A team breaks up if they take over `pace` seconds each.

        Its threads share the mailboxes, and each owns the columns from cuts[rank] to the next cut.
        """
        cdef const layout.Work* work = &self.work.work
        cdef layout.Sweep plan = self.plan
        cdef Py_ssize_t done, size = len(cuts) - 1, n_lanes = self.count_lanes()
        if not 0 < self.batch_size <= MAX_BATCH_SIZE:
            raise ValueError("the batch size is out of range")
        if size > 1 and (work.matrix.n_centred or self.threshold or not self.bound):
            raise ValueError("a team needs plain rows and exact margins")
        if self.bound and work.k > 1 and self.work.lanes.state.itemsize == 8:
            raise ValueError("exact margins of several lanes need float32 state")
        if self.threshold and self.work.lanes.state.itemsize == 4:
            raise ValueError("a threshold needs float64 state")
        plan.draws, plan.count = &draws[0] if len(draws) else NULL, len(draws)
        plan.batch_size, plan.step, plan.safeguard = self.batch_size, self.step, self.safeguard
        lanes = aligned_zeros(N_LANE_ARRAYS + 2, n_lanes, np.float64)  # and a gather's scratch
        copies = self.batch_size if size > 1 or work.matrix.n_centred else 0
        buffers = np.empty(copies * buffer_size(work.matrix))
        cdef Seat seat = Seat(
            rank, size, cuts[rank], cuts[rank + 1], self.work.lanes.columns,
            <double*>address(buffers), <double*>address(lanes), <double*>address(mailboxes),
            n_lanes, monotonic(), self.pace,
        )
        seat.columns.threshold, seat.columns.bound = self.threshold, self.bound
        seat.columns.scratch = seat.lanes + N_LANE_ARRAYS * n_lanes
        try:
            with nogil:
                done = work.operations.sweep(work, &plan, &seat)
        finally:
            if size > 1:
                disband(&seat)
        return done

    cdef Py_ssize_t count_lanes(self):
        return (self.batch_size * self.work.work.stride + 7) // 8 * 8


def overlap(Csr matrix not None, const Py_ssize_t[::1] rows, const double[::1] scale):
    """Return the largest mean cosine of one of the rows with the others, ignoring signs.

    Columns count by their `scale`. Hashing them can only raise the result.
    """
    cdef float[::1] sums = np.zeros(BUCKETS, np.float32)
    cdef double[::1] units = np.empty(rows.shape[0])
    cdef Py_ssize_t r, p, j, count = rows.shape[0]
    cdef double a, total, top = 0
    cdef int stage
    cdef Row row
    buffers = matrix.make_buffers(1)
    cdef double* buffer = <double*>address(buffers)
    with nogil:
        for stage in range(3):  # measure the rows, add them up, and project each on the sum
            for r in range(count):
                read_row(&matrix.rows, rows[r], &row, buffer)
                total = 0
                for p in range(row.size):
                    j, a = column_at(&matrix.rows, &row, p), fabs(value_at(&matrix.rows, &row, p))
                    if scale is not None:
                        a *= sqrt(scale[j])
                    if stage == 1:
                        sums[j % BUCKETS] += <float>(a * units[r])
                    else:
                        total += a * (sums[j % BUCKETS] if stage else a)
                if stage == 0:
                    units[r] = 1 / sqrt(total + 1e-300)
                top = max(top, total * units[r] - 1) if stage == 2 else 0
    return top / max(count - 1, 1)


def extrapolate_centre(
    state_t[:, ::1] state, state_t[:, ::1] pull, state_t[:, ::1] previous,
    const double[::1] scale, double old_step, double step, double l2, double l1, double momentum,
):
    """Put the centre at x + momentum (x - previous), and change the step. Then previous = x.

    Return (old centre - x) . (x - previous), which is positive if the last momentum went uphill,
    and the squared norm of old_step (g + l2 x).
    """
    cdef Py_ssize_t j, c
    cdef state_t threshold = old_step * l1, ratio = step / old_step, beta = momentum
    cdef state_t keep, old_keep, u, x, velocity, drift, lag, inner, squares
    cdef double size = 1, uphill = 0, residual = 0
    with nogil:
        for j in range(state.shape[0]):
            if scale is not None:
                size = scale[j]
            keep, old_keep = 1 - step * l2 * size, 1 - old_step * l2 * size
            inner = squares = 0
            for c in range(state.shape[1]):
                u = state[j, c]
                x = u - max(min(u, threshold), -threshold)
                velocity, drift = x - previous[j, c], u - pull[j, c]
                lag = pull[j, c] - old_keep * x
                inner += lag * velocity
                squares += lag * lag
                previous[j, c], pull[j, c] = x, keep * (x + beta * velocity)
                state[j, c] = pull[j, c] + ratio * drift
            uphill += size * inner
            residual += squares
    return uphill, residual


def extrapolate_gradient(
    state_t[:, ::1] state, state_t[:, ::1] pull, state_t[:, ::1] previous,
    const double[::1] scale, const state_t[::1] momentum,
):
    """Extrapolate g as a sweep does the table, at the step 1 / l2. Then previous = -g / l2.

    Only columns with a scale below 1 have a pull. Their centres go 1 - momentum of the way to x.
    """
    cdef Py_ssize_t j, c, width = state.shape[1]
    cdef state_t drift, u, keep
    with nogil:
        if scale is None and width == 1:
            for j in range(state.shape[0]):
                u = (&state[0, 0])[j]
                (&state[0, 0])[j] = u + momentum[0] * (u - (&previous[0, 0])[j])
                (&previous[0, 0])[j] = u
        elif scale is None:
            for j in range(state.shape[0]):
                for c in range(width):
                    u = state[j, c]
                    state[j, c], previous[j, c] = u + momentum[c] * (u - previous[j, c]), u
        else:
            for j in range(state.shape[0]):
                keep = 1 - scale[j]
                for c in range(width):
                    drift = state[j, c] - pull[j, c]
                    pull[j, c] += (1 - momentum[c]) * (keep * state[j, c] - pull[j, c])
                    state[j, c] = pull[j, c] + drift + momentum[c] * (drift - previous[j, c])
                    previous[j, c] = drift
