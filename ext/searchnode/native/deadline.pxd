# When a query must stop. The kernel asks between batches, and then ends as if the lists had.

from libc.stdint cimport uint64_t

from searchnode.native.machine cimport nanoseconds


# All zeros is none.
cdef struct Deadline:
    uint64_t at
    bint was_missed


cdef inline bint is_late(Deadline* deadline) noexcept nogil:
    if deadline.at and nanoseconds() > deadline.at:
        deadline.was_missed = True
    return deadline.was_missed
