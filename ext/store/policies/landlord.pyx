"""Optimized Landlord, as Zhang, Long and Suel (2008) use it on blocks."""

cimport cython

from searchnode.native.store.policy cimport Entry, Policy


cdef enum:
    CACHED = 0
    SEEN_ONCE = 1

cdef double ALPHA = 0.5


@cython.final
cdef class BlockLandlord(Policy):
    """Gives each block a lease of 1, and evicts the one that runs out first. That lease is charged
    to all the others, by raising one inflation value. A use renews a lease, and adds a share of
    what was left of it.

    A full cache admits only a block that it saw among the last refused ones, of which it remembers
    half its capacity.
    """

    def __cinit__(self):
        self.queue_count = 2

    cdef void on_hit(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.priority = self.state.inflation + 1 + ALPHA * (entry.priority - self.state.inflation)

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef bint has_room = self.state.used + self.entries[slot].size <= self.state.capacity
        if former_queue == SEEN_ONCE or has_room:
            return True
        self.remember(slot, SEEN_ONCE, self.state.capacity // 2)
        return False

    cdef int choose_victim(self) noexcept nogil:
        cdef int victim = self.first_in(CACHED)
        self.state.inflation = self.entries[victim].priority
        return victim

    cdef void on_insert(self, int slot) noexcept nogil:
        self.entries[slot].priority = self.state.inflation + 1
        self.enqueue(slot, CACHED)
