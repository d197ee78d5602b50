"""The types that the kernels share."""

from libc.stdint cimport int32_t, int64_t

ctypedef fused value_t:  # of the matrix
    float
    double

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused state_t:
    float
    double

# Compiles a loop twice, so that the copy for one class loses its loops over the classes.
cdef struct OneClass:
    char unused

cdef struct ManyClasses:
    char unused

ctypedef fused classes_t:
    OneClass
    ManyClasses


cdef struct Row:
    const char* values
    const char* indices
    Py_ssize_t size
    bint is_double, is_int64


# A row, and the one that is prefetched while it is worked on.
cdef struct Window:
    Row row
    Row later  # its values and indices are prefetched
    Py_ssize_t fetched  # nonzeros of `later` requested so far
    double* buffer  # room for a centred row's values, and then its indices


# `width` numbers for each column of the matrix.
cdef struct Columns:
    void* state
    Py_ssize_t width
    const double* scale  # NULL, or a factor per column that a gather applies
    double threshold  # of a soft gather
    void* scratch  # room for 2 * width doubles


ctypedef void (*RowOperation)(
    const void* values, const void* indices, void* state,
    Window* window, const Columns* columns, double* lanes,
) noexcept nogil


# The operations of vector.pyx, for one choice of types and width.
cdef struct Operations:
    RowOperation gather
    RowOperation gather_soft
    RowOperation scatter
    double (*prox_softmax)(
        Py_ssize_t k, Py_ssize_t label, const double* z, const double* h,
        double* table, double* change, double* curvature, double* scratch, Py_ssize_t stride,
    ) noexcept nogil


ctypedef Operations (*Selector)(
    Py_ssize_t value_size, Py_ssize_t index_size, Py_ssize_t state_size, Py_ssize_t width,
) noexcept nogil
