"""The two epochs behind method="auto". Both take the sketch at the new point.

Each returns the sum of its rows' dual_increase, from which the caller foresees the duality gap.
"""

from jacsketch_sparse._kernels.csr cimport gather, gather_soft, check_interrupt, scatter, next_row
from jacsketch_sparse._kernels.layout cimport ManyClasses, OneClass, Window, classes_t
from jacsketch_sparse._kernels.machine cimport prefetch
from jacsketch_sparse._kernels.workspace cimport (
    Workspace,
    closed_window,
    count_classes,
    prefetch_row,
    prox_update,
)


def run_point_saga(
    Workspace work not None, const Py_ssize_t[::1] draws, const double[::1] importance_weight,
    const double[::1] sq_norms, double step, double intercept_step, double l2,
):
    """For each drawn row, with d the change in its derivative at the new point, do

        x = (x - step (g + boost_i d a_i)) / (1 + step l2)
        b = b - intercept_step (intercept_grad_avg + boost_i d)

    `importance_weight` is the weight over the probability.
    """
    cdef double dual_increase
    with nogil:
        if work.k == 1:
            dual_increase = lazy(
                <OneClass*>NULL, work, draws, importance_weight, sq_norms, step, intercept_step, l2
            )
        else:
            dual_increase = lazy(
                <ManyClasses*>NULL, work, draws, importance_weight, sq_norms,
                step, intercept_step, l2
            )
    return dual_increase


cdef double lazy(
    classes_t* classes, Workspace work, const Py_ssize_t[::1] draws,
    const double[::1] importance_weight, const double[::1] sq_norms,
    double step, double intercept_step, double l2,
) except? -1 nogil:
    cdef Py_ssize_t k = count_classes(work, classes), count = draws.shape[0]
    cdef Py_ssize_t position, i, lane, ahead, effort = 0
    cdef double decay = 1 / (1 + step * l2), c = 1, inverse = 1, t = 0
    cdef double weight, push, dual_increase = 0
    cdef double* sums = &work.sums[0]
    cdef double* factors = &work.factors[0]
    cdef double* z = &work.z[0]
    cdef double* h = &work.h[0]
    cdef double* change = &work.change[0]
    cdef double* intercept = &work.intercept[0]
    cdef double* intercept_grad_avg = &work.intercept_grad_avg[0]
    cdef Window window = closed_window()
    for position in range(count):
        next_row(work.matrix, &draws[0], count, position, &window)
        i, ahead = draws[position], draws[min(position + 4, count - 1)]
        prefetch_row(work, ahead, k)
        prefetch(&importance_weight[0] + ahead)
        prefetch(&sq_norms[0] + ahead)

        t += step * inverse
        c *= decay
        gather(work.lanes, &window, sums)
        for lane in range(k):
            intercept[lane] -= intercept_step * intercept_grad_avg[lane]
        for lane in range(k):
            z[lane] = c * (sums[lane] - t * sums[k + lane]) + intercept[lane]
            h[lane] = importance_weight[i] * (step * decay * sq_norms[i] + intercept_step)
        dual_increase += prox_update(work, i, k, z, h, change)

        if k > 1 or change[0] != 0:
            weight = work.weights[i]
            push = t * weight - step * importance_weight[i] * inverse
            for lane in range(k):
                factors[lane] = push * change[lane]
                factors[k + lane] = weight * change[lane]
            scatter(work.lanes, &window, factors)
            push = intercept_step * importance_weight[i]
            for lane in range(k):
                intercept[lane] -= push * change[lane]
                intercept_grad_avg[lane] += weight * change[lane]

        inverse = 1 / c
        if c < 1e-9:
            work.flush_lazy(c, t)
            c, inverse, t = 1, 1, 0
        check_interrupt(&effort, window.row.size, k)
    work.flush_lazy(c, t)
    return dual_increase


cdef struct Pull:
    double prox_step, intercept_prox_step, threshold, safeguard


def run_sdca(
    Workspace work not None, const Py_ssize_t[::1] draws, const double[::1] sq_norms,
    double prox_step, double intercept_prox_step, double threshold=0, double safeguard=0,
    double[::1] active_sq_norms=None,
):
    """Dual coordinate ascent on the problem plus a pull toward a fixed centre.

    The lanes hold v = centre - prox_step g, and the iterate is x = soft(v, threshold), so no column
    ever needs catching up. For each drawn row, with d as in `run_point_saga`, do

        v = v - prox_step weight_i d a_i
        b = b - intercept_prox_step weight_i d

    With a threshold, the row's squared norm is taken over the nonzeros of x, then moved a fraction
    `safeguard` of the way to the whole row's, and left in `active_sq_norms`.
    """
    cdef Pull pull = Pull(prox_step, intercept_prox_step, threshold, safeguard)
    cdef double dual_increase
    work.lanes.columns.threshold = threshold
    with nogil:
        if work.k == 1:
            dual_increase = centred(<OneClass*>NULL, work, draws, sq_norms, pull, active_sq_norms)
        else:
            dual_increase = centred(
                <ManyClasses*>NULL, work, draws, sq_norms, pull, active_sq_norms
            )
    return dual_increase


cdef double centred(
    classes_t* classes, Workspace work, const Py_ssize_t[::1] draws, const double[::1] sq_norms,
    Pull pull, double[::1] active_sq_norms,
) except? -1 nogil:
    cdef Py_ssize_t k = count_classes(work, classes), count = draws.shape[0]
    cdef Py_ssize_t position, i, lane, ahead, effort = 0, width = work.lanes.columns.width
    cdef double weight, norm, top, dual_increase = 0
    cdef double* sums = &work.sums[0]
    cdef double* factors = &work.factors[0]
    cdef double* h = &work.h[0]
    cdef double* change = &work.change[0]
    cdef double* intercept = &work.intercept[0]
    cdef double* intercept_grad_avg = &work.intercept_grad_avg[0]
    cdef Window window = closed_window()
    for position in range(count):
        next_row(work.matrix, &draws[0], count, position, &window)
        i, ahead = draws[position], draws[min(position + 4, count - 1)]
        prefetch_row(work, ahead, k)
        prefetch(&sq_norms[0] + ahead)

        weight = work.weights[i]
        if pull.threshold > 0:
            gather_soft(work.lanes, &window, sums)
            top = 0
            for lane in range(k):
                norm = pull.safeguard * sq_norms[i] + (1 - pull.safeguard) * sums[width + lane]
                h[lane] = weight * (pull.prox_step * norm + pull.intercept_prox_step)
                top = max(top, norm)
            active_sq_norms[i] = top
        else:
            gather(work.lanes, &window, sums)
            for lane in range(k):
                h[lane] = weight * (pull.prox_step * sq_norms[i] + pull.intercept_prox_step)
        for lane in range(k):
            sums[lane] += intercept[lane]
        dual_increase += prox_update(work, i, k, sums, h, change)

        if k > 1 or change[0] != 0:
            for lane in range(k):
                factors[lane] = -pull.prox_step * weight * change[lane]
            scatter(work.lanes, &window, factors)
            for lane in range(k):
                intercept[lane] -= pull.intercept_prox_step * weight * change[lane]
                intercept_grad_avg[lane] += weight * change[lane]
        check_interrupt(&effort, window.row.size, k)
    return dual_increase
