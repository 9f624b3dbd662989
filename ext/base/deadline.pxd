# When a query must stop. The kernel asks between batches, and then ends as if the lists had.

from libc.stdint cimport uint64_t

from searchnode.native.base.machine cimport load_shared, nanoseconds


# All zeros is none.
cdef struct Deadline:
    const uint64_t* at  # in a Budget, where another thread may bring it forward
    bint was_missed


cdef inline bint is_late(Deadline* deadline) noexcept nogil:
    if deadline.at != NULL and nanoseconds() > load_shared(deadline.at):
        deadline.was_missed = True
    return deadline.was_missed
