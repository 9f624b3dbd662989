"""The replacement policies. policy.pxd has the interface that they fill in."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.policy cimport Entry, Policy, Queue


cdef enum:
    CACHED = 0
    HISTORY = 1


@cython.final
cdef class Lru(Policy):
    """Evicts what was used longest ago."""


@cython.final
cdef class Lfu(Policy):
    """Evicts what was used least often, and among those what was used longest ago.

    It counts uses for `history` times as many bytes as it holds, the history being LFU too
    (Zhang, Long and Suel, 2008). A newcomer that is itself the least used is not cached.
    Counts are halved each time there have been `ageing` requests for every key it knows.
    """

    cdef uint64_t history_bytes, ageing, last_aged

    def __init__(self, uint64_t capacity, uint64_t history=5, uint64_t ageing=1024):
        super().__init__(capacity)
        self.queue_count = 2
        self.history_bytes = capacity * (history - 1)
        self.ageing = ageing

    cdef void renew(self, int slot) noexcept nogil:
        if self.clock - self.last_aged > self.ageing * self.known:
            self.age()
        self.entries[slot].priority += 1

    cdef bint welcome(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        self.renew(slot)
        if self.used + entry.size <= self.capacity:
            return True
        if entry.priority > self.entries[self.first_in(CACHED)].priority:
            return True
        self.see_off(slot, former_queue)
        return False

    cdef void see_off(self, int slot, int former_queue) noexcept nogil:
        self.enqueue(slot, HISTORY)
        while self.queues[<int>HISTORY].bytes > self.history_bytes:
            self.forget(self.first_in(HISTORY))

    cdef void age(self) noexcept nogil:
        """Halving keeps the order, so the heaps stay heaps."""
        cdef Queue* queue
        cdef int number, place
        for number in range(self.queue_count):
            queue = &self.queues[number]
            for place in range(queue.count):
                queue.heap[place].priority /= 2
                self.entries[queue.heap[place].slot].priority /= 2
        self.last_aged = self.clock


cdef class Landlord(Policy):
    """Gives each entry a lease of benefit / size, and evicts the one that runs out first.

    Charging that lease to all the others is done by raising one floor. A use renews a lease,
    and adds a share of what was left of it: `alpha` the first time, `later_alpha` from then on
    (Long and Suel, 2005). With both at 0 this is basic Landlord.
    """

    cdef double alpha, later_alpha
    cdef readonly double floor

    def __init__(self, uint64_t capacity, double alpha=0.5, double later_alpha=0.5):
        super().__init__(capacity)
        self.alpha = alpha
        self.later_alpha = later_alpha

    def lease(self, uint64_t key):
        """What is left of a cached key's lease."""
        if key not in self:
            raise KeyError(key)
        return self.entries[self.cached(key)].priority - self.floor

    cdef void renew(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        cdef double former = entry.priority
        cdef double kept = (self.later_alpha if entry.uses else self.alpha) * (former - self.floor)
        entry.uses = 1
        entry.priority = self.floor + entry.benefit / entry.size + kept
        if entry.priority < former:
            self.requeue(slot, CACHED)

    cdef int choose_victim(self) noexcept nogil:
        cdef int victim = self.first_in(CACHED)
        self.floor = self.entries[victim].priority
        return victim

    cdef void settle(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses = 0
        entry.priority = self.floor + entry.benefit / entry.size
        self.enqueue(slot, CACHED)
