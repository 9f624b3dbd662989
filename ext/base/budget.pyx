"""A request's deadline, and the memory of its response."""

cimport cython

from searchnode.native.base.machine cimport nanoseconds, store_shared


cdef uint64_t NEVER = 1ULL << 62
cdef uint64_t GRACE = 100_000_000


@cython.final
@cython.freelist(8)
cdef class Budget:
    """`reserve` hears of the response's bytes as they come about, and may refuse by raising."""

    def __init__(self, double seconds=0, reserve=None):
        start(self, nanoseconds(), seconds)
        self.reserve = reserve

    @property
    def seconds_left(self):
        """None is no limit."""
        if self.deadline == NEVER:
            return None
        return max(<double>self.deadline - nanoseconds(), 0) / 1e9

    def expire(self, double seconds=0):
        """Ends it in so many seconds at the latest. From any thread."""
        store_shared(&self.deadline, min(self.deadline, nanoseconds() + <uint64_t>(seconds * 1e9)))

    def checkpoint(self):
        if self.is_overdue():
            raise TimeoutError

    cdef int pause(self) except -1:
        with nogil:
            pass
        self.checkpoint()
        return 0

    cpdef bint is_late(self) noexcept:
        return misses(self, self.deadline)

    cpdef bint is_overdue(self) noexcept:
        return misses(self, self.deadline + self.grace)

    cpdef int take(self, uint64_t size) except -1:
        self.bytes_taken += size
        if self.reserve is not None:
            self.reserve(size)
        return 0


cdef Budget budget_from(uint64_t now, double seconds):
    cdef Budget budget = Budget.__new__(Budget)
    start(budget, now, seconds)
    return budget


cdef inline void start(Budget budget, uint64_t now, double seconds) noexcept:
    budget.deadline = now + <uint64_t>(seconds * 1e9) if seconds else NEVER
    budget.grace = GRACE


cdef inline bint misses(Budget budget, uint64_t time) noexcept:
    cdef bint is_past = budget.deadline != NEVER and nanoseconds() > time
    budget.was_missed |= is_past
    return is_past
