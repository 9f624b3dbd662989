# What one request may spend: time, from its arrival on, and memory for its response.
#
# Finding and marking stop at the deadline. Making a page of what was found may take a moment
# more, or an answer that was cut short would always be empty.

from libc.stdint cimport uint64_t


cdef class Budget:
    cdef uint64_t deadline  # on the monotonic clock
    cdef uint64_t grace  # for the page
    cdef object reserve
    cdef readonly uint64_t bytes_taken
    cdef public bint was_missed  # Whether anything was left undone.

    # `checkpoint` for a long native loop, which would never hand the GIL over by itself.
    cdef int pause(self) except -1
    cpdef bint is_late(self) noexcept
    cpdef bint is_overdue(self) noexcept
    cpdef int take(self, uint64_t size) except -1


# 0 seconds is no limit.
cdef Budget budget_from(uint64_t now, double seconds)
