"""Landlord, for projections and for blocks."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.store.policy cimport NONE, Entry, Policy


cdef enum:
    TENANTS = 0
    PROTECTED = 1
    SEEN_ONCE = 2


cdef class Landlord(Policy):
    """Gives each entry a lease of benefit / size, and evicts the one that runs out first.

    Charging that lease to all the others is done by raising one inflation value. A use renews a
    lease, and adds a share of what was left of it: `alpha` the first time, `later_alpha` from then
    on (Long and Suel, 2005). With both at 0 this is basic Landlord.
    """

    cdef double alpha, later_alpha

    def __init__(self, uint64_t capacity, double alpha=0.5, double later_alpha=0.5):
        super().__init__(capacity)
        self.queue_count = 3
        self.alpha = alpha
        self.later_alpha = later_alpha

    def lease(self, uint64_t key):
        """What is left of a cached key's lease."""
        if key not in self:
            raise KeyError(key)
        return self.entries[self.cached(key)].priority - self.state.inflation

    def protect(self, uint64_t key, bint is_protected):
        """A protected entry is evicted only when there is no other."""
        cdef int slot = self.cached(key)
        if slot != NONE:
            self.entries[slot].priority = max(self.entries[slot].priority, self.state.inflation)
            self.requeue(slot, PROTECTED if is_protected else TENANTS)

    cdef double full_lease(self, const Entry* entry) noexcept nogil:
        return entry.benefit / entry.size

    cdef void on_hit(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        cdef double former = entry.priority, left = max(former - self.state.inflation, 0.0)
        cdef double kept = (self.later_alpha if entry.uses else self.alpha) * left
        entry.uses = 1
        entry.priority = self.state.inflation + self.full_lease(entry) + kept
        if entry.priority < former:
            self.requeue(slot, entry.queue)

    cdef int choose_victim(self) noexcept nogil:
        cdef int victim = self.first_in(TENANTS)
        if victim == NONE:
            victim = self.first_in(PROTECTED)
        self.state.inflation = max(self.state.inflation, self.entries[victim].priority)
        return victim

    cdef void on_insert(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses = 0
        entry.priority = self.state.inflation + self.full_lease(entry)
        self.enqueue(slot, TENANTS)


@cython.final
cdef class BlockLandlord(Landlord):
    """Optimized Landlord as Zhang, Long and Suel (2008) use it on blocks.

    Every lease is the same, and a full cache admits only a block that it saw among the last
    refused ones, of which it remembers half its capacity.
    """

    cdef double full_lease(self, const Entry* entry) noexcept nogil:
        return 1

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef bint has_room = self.state.used + self.entries[slot].size <= self.state.capacity
        if former_queue == SEEN_ONCE or has_room:
            return True
        self.remember(slot, SEEN_ONCE, self.state.capacity // 2)
        return False
