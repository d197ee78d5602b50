"""Products with the matrix and its transpose, in float64."""

from jacsketch_sparse._kernels.csr cimport (
    ColumnState,
    Csr,
    check_interrupt,
    gather,
    scatter,
    stream_row,
)
from jacsketch_sparse._kernels.layout cimport Window


def multiply(
    Csr matrix not None, Py_ssize_t start, Py_ssize_t stop,
    coef=None, double[:, ::1] margins=None, const double[:, ::1] factors=None, sums=None,
):
    """Over a range of rows, set margins = X coef and add X' factors to sums, in one pass.

    Either pair of arguments may be left out.
    """
    cdef ColumnState read = None if coef is None else ColumnState(matrix, coef)
    cdef ColumnState write = None if sums is None else ColumnState(matrix, sums)
    cdef bint reads = read is not None, writes = write is not None
    cdef Py_ssize_t i, effort = 0, k = (coef if reads else sums).shape[1]
    cdef Window window
    if (reads and margins.shape[1] != k) or (writes and not factors.shape[1] == sums.shape[1] == k):
        raise ValueError("the per-class arrays differ in width")
    _buffer = matrix.open(&window)
    with nogil:
        for i in range(start, stop):
            stream_row(matrix, i, &window)
            if reads:
                gather(read, &window, &margins[i, 0])
            if writes and (k > 1 or factors[i, 0] != 0):
                scatter(write, &window, <double*>&factors[i, 0])
            check_interrupt(&effort, window.row.size, k)
