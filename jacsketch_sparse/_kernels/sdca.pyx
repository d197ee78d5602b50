"""The two halves of method="auto": a sweep of dual coordinate ascent, and a move of its centre.

With g the table's average gradient and t the proximal step, the state of column j is

    u_j = pull_j - t g_j,    where pull_j = (1 - t l2 scale_j) centre_j

and its coefficient is scale_j soft(u_j, t l1). So a column is up to date whenever it is read.
"""

from jacsketch_sparse._kernels.csr cimport check_interrupt, gather, gather_soft, next_row, scatter
from jacsketch_sparse._kernels.layout cimport ManyClasses, OneClass, Window, classes_t, state_t
from jacsketch_sparse._kernels.machine cimport prefetch
from jacsketch_sparse._kernels.workspace cimport Workspace, count_classes, prefetch_row, prox_update


cdef struct Steps:
    double columns, threshold, safeguard
    const double* intercepts


def run_sdca(
    Workspace work not None, const Py_ssize_t[::1] draws, const double[::1] sq_norms,
    double step, const double[::1] intercept_steps,
    double threshold=0, double safeguard=0, double[::1] active_sq_norms=None,
):
    """For each drawn row, with d the change in its derivative at the new point, do

        u = u - step weight_i d a_i
        b = b - intercept_steps weight_i d

    Return about the rise in the dual objective. With a threshold, the row's squared norm is taken
    over the nonzero coefficients, then moved a fraction `safeguard` of the way to the whole row's,
    and left in `active_sq_norms`.
    """
    cdef Steps steps = Steps(step, threshold, safeguard, &intercept_steps[0])
    cdef double increase
    work.lanes.columns.threshold = threshold
    with nogil:
        if work.k == 1:
            increase = sweep(<OneClass*>NULL, work, draws, sq_norms, steps, active_sq_norms)
        else:
            increase = sweep(<ManyClasses*>NULL, work, draws, sq_norms, steps, active_sq_norms)
    return increase


cdef double sweep(
    classes_t* classes, Workspace work, const Py_ssize_t[::1] draws, const double[::1] sq_norms,
    Steps steps, double[::1] active_sq_norms,
) except? -1 nogil:
    cdef Py_ssize_t k = count_classes(work, classes), count = draws.shape[0]
    cdef Py_ssize_t position, i, lane, ahead, effort = 0, width = work.lanes.columns.width
    cdef double weight, norm, top, increase = 0
    cdef double* sums = &work.sums[0]
    cdef double* factors = &work.factors[0]
    cdef double* h = &work.h[0]
    cdef double* change = &work.change[0]
    cdef double* intercept = &work.intercept[0]
    cdef double* intercept_grad_avg = &work.intercept_grad_avg[0]
    cdef Window window = work.window
    for position in range(count):
        next_row(work.matrix, &draws[0], count, position, &window)
        i, ahead = draws[position], draws[min(position + 4, count - 1)]
        prefetch_row(work, ahead, k)
        prefetch(&sq_norms[0] + ahead)

        weight = work.weights[i]
        if steps.threshold > 0:
            gather_soft(work.lanes, &window, sums)
            top = 0
            for lane in range(k):
                norm = steps.safeguard * sq_norms[i] + (1 - steps.safeguard) * sums[width + lane]
                h[lane] = weight * (steps.columns * norm + steps.intercepts[lane])
                top = max(top, norm)
            active_sq_norms[i] = top
        else:
            gather(work.lanes, &window, sums)
            for lane in range(k):
                h[lane] = weight * (steps.columns * sq_norms[i] + steps.intercepts[lane])
        for lane in range(k):
            sums[lane] += intercept[lane]
        increase += prox_update(work, i, k, sums, h, change)

        if k > 1 or change[0] != 0:
            for lane in range(k):
                factors[lane] = -steps.columns * weight * change[lane]
            scatter(work.lanes, &window, factors)
            for lane in range(k):
                intercept[lane] -= steps.intercepts[lane] * weight * change[lane]
                intercept_grad_avg[lane] += weight * change[lane]
        check_interrupt(&effort, window.row.size, k)
    return increase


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
    const double[::1] scale, double momentum,
):
    """Extrapolate g as the caller does the table, at the step 1 / l2. Then previous = -g / l2.

    Only columns with a scale below 1 have a pull. Their centres go 1 - momentum of the way to x.
    """
    cdef Py_ssize_t j
    cdef state_t drift, beta = momentum
    with nogil:
        if scale is None:
            for j in range(state.shape[0]):
                drift = state[j, 0]
                state[j, 0], previous[j, 0] = drift + beta * (drift - previous[j, 0]), drift
        else:
            for j in range(state.shape[0]):
                drift = state[j, 0] - pull[j, 0]
                pull[j, 0] += (1 - beta) * ((1 - scale[j]) * state[j, 0] - pull[j, 0])
                state[j, 0] = pull[j, 0] + drift + beta * (drift - previous[j, 0])
                previous[j, 0] = drift
