"""The inner loops over one row. This file is compiled once per instruction set.

A gather sets lanes = sum_j a_j state_j, and a scatter does state_j += a_j lanes.
Widths 1 and 2 have unrolled loops; wider state goes to those of wide.h. Loops that store read
four entries first, because some processors hold a load back until earlier stores have addresses.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from jacsketch_sparse._kernels cimport machine, vectors
from jacsketch_sparse._kernels.layout cimport (
    Columns,
    Operations,
    RowOperation,
    Window,
    index_t,
    state_t,
    value_t,
)
from jacsketch_sparse._kernels.softmax cimport prox_softmax


cdef enum:
    STAGED = 64  # entries of a row that go to the wide loops at a time


cdef inline void axpy_pair(state_t* to, double a, const state_t* source) noexcept nogil:
    if state_t is float:
        vectors.js_axpy_floats(to, <float>a, source)
    else:
        vectors.js_axpy_doubles(to, a, source)


cdef inline double entry(
    const value_t* values, const index_t* indices, const double* scale, Py_ssize_t p,
) noexcept nogil:
    return values[p] if scale == NULL else values[p] * scale[indices[p]]


cdef inline void prefetch_ahead(
    const value_t* values, const index_t* indices, Window* window, Py_ssize_t p,
) noexcept nogil:
    """At every 16th nonzero, request 8 of the later row. A burst would stall this row's loads."""
    if p & 15 == 0 and window.fetched < window.later.size:
        machine.prefetch_far(window.later.values + window.fetched * sizeof(values[0]))
        machine.prefetch_far(window.later.indices + window.fetched * sizeof(indices[0]))
        window.fetched += 8


cdef inline state_t soft(state_t v, state_t threshold) noexcept nogil:
    return v - max(min(v, threshold), -threshold)


cdef void gather_one(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    cdef const double* scale = columns.scale
    cdef Py_ssize_t p = 0, q, size = window.row.size
    cdef double[4] sums = [0, 0, 0, 0]
    while p + 4 <= size:
        prefetch_ahead(values, indices, window, p)
        for q in range(4):
            sums[q] += entry(values, indices, scale, p + q) * state[indices[p + q]]
        p += 4
    for q in range(p, size):
        sums[0] += entry(values, indices, scale, q) * state[indices[q]]
    lanes[0] = (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef void scatter_one(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* _columns, double* lanes,
) noexcept nogil:
    cdef Py_ssize_t p = 0, q, size = window.row.size
    cdef Py_ssize_t[4] j
    cdef double[4] a
    cdef double factor = lanes[0]
    while p + 4 <= size:
        prefetch_ahead(values, indices, window, p)
        for q in range(4):
            j[q], a[q] = indices[p + q], values[p + q]
        for q in range(4):
            state[j[q]] += <state_t>(factor * a[q])
        p += 4
    for q in range(p, size):
        state[indices[q]] += <state_t>(factor * values[q])


cdef void gather_pair(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    cdef const double* scale = columns.scale
    cdef Py_ssize_t p = 0, q, size = window.row.size
    cdef state_t[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    while p + 4 <= size:
        prefetch_ahead(values, indices, window, p)
        for q in range(4):
            axpy_pair(
                &sums[2 * q], entry(values, indices, scale, p + q),
                state + 2 * <Py_ssize_t>indices[p + q],
            )
        p += 4
    for q in range(p, size):
        axpy_pair(&sums[0], entry(values, indices, scale, q), state + 2 * <Py_ssize_t>indices[q])
    for q in range(2):
        lanes[q] = (sums[q] + sums[q + 2]) + (sums[q + 4] + sums[q + 6])


cdef void scatter_pair(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* _columns, double* lanes,
) noexcept nogil:
    cdef Py_ssize_t p = 0, q, size = window.row.size
    cdef state_t[2] factors = [<state_t>lanes[0], <state_t>lanes[1]]
    cdef Py_ssize_t[4] j
    cdef double[4] a
    while p + 4 <= size:
        prefetch_ahead(values, indices, window, p)
        for q in range(4):
            j[q], a[q] = indices[p + q], values[p + q]
        for q in range(4):
            axpy_pair(state + 2 * j[q], a[q], &factors[0])
        p += 4
    for q in range(p, size):
        axpy_pair(state + 2 * <Py_ssize_t>indices[q], values[q], &factors[0])


cdef void gather_soft_one(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    """Gather the soft-thresholded state, then the row's squared norm where that is not zero."""
    cdef const double* scale = columns.scale
    cdef Py_ssize_t p = 0, q, size = window.row.size
    cdef double a, x, threshold = columns.threshold
    cdef double[4] margins = [0, 0, 0, 0], sq_norms = [0, 0, 0, 0], plain, scaled, stored
    while p + 4 <= size:
        prefetch_ahead(values, indices, window, p)
        for q in range(4):
            plain[q] = values[p + q]
            scaled[q] = entry(values, indices, scale, p + q)
            stored[q] = state[indices[p + q]]
        vectors.soft_sums(&margins[0], &sq_norms[0], &plain[0], &scaled[0], &stored[0], threshold)
        p += 4
    for q in range(p, size):
        a, x = entry(values, indices, scale, q), soft(<double>state[indices[q]], threshold)
        margins[0] += a * x
        sq_norms[0] += a * values[q] * (x != 0)
    lanes[0] = (margins[0] + margins[1]) + (margins[2] + margins[3])
    lanes[1] = (sq_norms[0] + sq_norms[1]) + (sq_norms[2] + sq_norms[3])


cdef inline void run_wide(
    int operation, const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns,
) noexcept nogil:
    """Apply an operation to the lanes in `columns.scratch`."""
    cdef Py_ssize_t[STAGED] offsets
    cdef state_t[STAGED] staged, squares
    cdef vectors.Entries row = vectors.Entries(0, &offsets[0], &staged[0], &squares[0])
    cdef const double* scale = columns.scale
    cdef Py_ssize_t p, start = 0, width = columns.width
    cdef state_t* lanes = <state_t*>columns.scratch
    cdef state_t threshold = <state_t>columns.threshold
    cdef bint few = width * sizeof(state_t) < vectors.VECTOR_BYTES
    if operation == vectors.SCATTER:
        scale = NULL
    while start < window.row.size:
        row.size = min(<Py_ssize_t>STAGED, window.row.size - start)
        for p in range(0, row.size, 16):
            prefetch_ahead(values, indices, window, p)
        for p in range(row.size):
            offsets[p] = width * indices[start + p]
            # A scatter to float32 state always follows a gather, which has fetched it.
            if operation != vectors.SCATTER or sizeof(state_t) == 8:
                machine.prefetch(state + offsets[p])
                machine.prefetch(<char*>(state + offsets[p]) + 64)
                machine.prefetch(state + offsets[p] + width - 1)
            staged[p] = <state_t>entry(values, indices, scale, start + p)
            if operation == vectors.GATHER_SOFT:
                squares[p] = staged[p] * <state_t>values[start + p]
        if state_t is float:
            if few:
                vectors.js_wide_few_float(operation, width, &row, state, lanes, threshold)
            else:
                vectors.js_wide_float(operation, width, &row, state, lanes, threshold)
        elif few:
            vectors.js_wide_few_double(operation, width, &row, state, lanes, threshold)
        else:
            vectors.js_wide_double(operation, width, &row, state, lanes, threshold)
        start += STAGED


cdef void gather_wide(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    cdef Py_ssize_t c
    memset(columns.scratch, 0, columns.width * sizeof(state_t))
    run_wide(vectors.GATHER, values, indices, state, window, columns)
    for c in range(columns.width):
        lanes[c] = (<state_t*>columns.scratch)[c]


cdef void gather_soft_wide(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    cdef Py_ssize_t c
    memset(columns.scratch, 0, 2 * columns.width * sizeof(state_t))
    run_wide(vectors.GATHER_SOFT, values, indices, state, window, columns)
    for c in range(2 * columns.width):
        lanes[c] = (<state_t*>columns.scratch)[c]


cdef void scatter_wide(
    const value_t* values, const index_t* indices, state_t* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(columns.width):
        (<state_t*>columns.scratch)[c] = <state_t>lanes[c]
    run_wide(vectors.SCATTER, values, indices, state, window, columns)


cdef Operations of_types(
    value_t* _value, index_t* _index, state_t* _state, Py_ssize_t width,
) noexcept nogil:
    cdef Operations chosen
    chosen.gather = <RowOperation>gather_wide[value_t, index_t, state_t]
    chosen.gather_soft = <RowOperation>gather_soft_wide[value_t, index_t, state_t]
    chosen.scatter = <RowOperation>scatter_wide[value_t, index_t, state_t]
    chosen.prox_softmax = prox_softmax
    if width == 1:
        chosen.gather = <RowOperation>gather_one[value_t, index_t, state_t]
        chosen.gather_soft = <RowOperation>gather_soft_one[value_t, index_t, state_t]
        chosen.scatter = <RowOperation>scatter_one[value_t, index_t, state_t]
    elif width == 2:
        chosen.gather = <RowOperation>gather_pair[value_t, index_t, state_t]
        chosen.scatter = <RowOperation>scatter_pair[value_t, index_t, state_t]
    return chosen


cdef Operations of_state(
    state_t* state, Py_ssize_t value_size, Py_ssize_t index_size, Py_ssize_t width,
) noexcept nogil:
    if value_size == 4 and index_size == 4:
        return of_types(<float*>NULL, <int32_t*>NULL, state, width)
    if value_size == 4:
        return of_types(<float*>NULL, <int64_t*>NULL, state, width)
    if index_size == 4:
        return of_types(<double*>NULL, <int32_t*>NULL, state, width)
    return of_types(<double*>NULL, <int64_t*>NULL, state, width)


cdef Operations select(
    Py_ssize_t value_size, Py_ssize_t index_size, Py_ssize_t state_size, Py_ssize_t width,
) noexcept nogil:
    if state_size == 4:
        return of_state(<float*>NULL, value_size, index_size, width)
    return of_state(<double*>NULL, value_size, index_size, width)


selector = PyCapsule_New(<void*>select, NULL, NULL)
