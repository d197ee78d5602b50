"""How the threads of a sweep pass lanes to each other.

Each has a mailbox: a counter of the batches that it has posted, and then the lanes of the last.
One more counter, after the last mailbox, ends the sweep when it is not zero.
"""

from cpython.time cimport monotonic
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from jacsketch_sparse._kernels.layout cimport Seat


cdef extern from "team.h" nogil:
    int64_t load "js_load"(int64_t* counter)
    void store "js_store"(int64_t* counter, int64_t value)
    void give_way "js_yield"()


cdef enum:
    GAP = 24  # doubles between mailboxes, which keeps them off each other's cache lines
    SPINS = 30_000  # before a thread gives way: some tens of microseconds


cdef inline int64_t* counter(const Seat* seat, Py_ssize_t rank) noexcept nogil:
    return <int64_t*>(seat.mailboxes + rank * (seat.n_lanes + GAP))


cdef inline void post(Seat* seat, int64_t turn, const double* lanes, Py_ssize_t n) noexcept nogil:
    memcpy(counter(seat, seat.rank) + 1, lanes, n * sizeof(double))
    store(counter(seat, seat.rank), turn)


cdef inline const double* receive(Seat* seat, Py_ssize_t rank, int64_t turn) noexcept nogil:
    """Wait for a thread's lanes. Return NULL if the sweep has ended without them."""
    cdef int64_t* posted = counter(seat, rank)
    cdef int _
    for _ in range(SPINS):
        if load(posted) >= turn:
            return <const double*>(posted + 1)
    while load(posted) < turn and not load(counter(seat, seat.size)):
        give_way()
    return <const double*>(posted + 1) if load(posted) >= turn else NULL


cdef inline bint is_behind(const Seat* seat, Py_ssize_t done) noexcept nogil:
    """Tell whether a team has lost half a millisecond to the pace of one thread."""
    return monotonic() - seat.began > 5e-4 + done * seat.pace


cdef inline void disband(const Seat* seat) noexcept nogil:
    store(counter(seat, seat.size), 1)
