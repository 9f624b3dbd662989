"""Least frequently used."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.store.policy cimport Policy, Queue


cdef enum:
    CACHED = 0
    HISTORY = 1


cdef class Lfu(Policy):
    """Evicts what was used least often, and among those what was used longest ago.

    It counts uses for `history` times as many bytes as it holds, the history being LFU too
    (Zhang, Long and Suel, 2008). A newcomer that is itself the least used is not cached.
    Counts are halved each time there have been `ageing` requests for every key it knows.
    """

    cdef uint64_t history, ageing, last_aged

    def __init__(self, uint64_t capacity, uint64_t history=5, uint64_t ageing=1024):
        super().__init__(capacity)
        self.queue_count = 2
        self.history = history
        self.ageing = ageing

    cdef void on_hit(self, int slot) noexcept nogil:
        self.age_if_due()
        self.entries[slot].priority += self.worth_of_use(slot)

    cdef double worth_of_use(self, int slot) noexcept nogil:
        return 1

    cdef bint stays_remembered(self, int slot) noexcept nogil:
        self.age_if_due()
        if self.deserves_room(slot, self.entries[slot].priority + self.worth_of_use(slot)):
            return False
        self.on_hit(slot)
        return True

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        self.on_hit(slot)
        if self.deserves_room(slot, self.entries[slot].priority):
            return True
        self.evict(slot, former_queue)
        return False

    cdef bint deserves_room(self, int slot, double uses) noexcept nogil:
        if self.used + self.entries[slot].size <= self.capacity:
            return True
        return uses > self.entries[self.first_in(CACHED)].priority

    cdef void evict(self, int slot, int former_queue) noexcept nogil:
        self.remember(slot, HISTORY, (self.history - 1) * self.capacity)

    cdef void age_if_due(self) noexcept nogil:
        """Halving keeps the order, so the heaps stay heaps."""
        cdef Queue* queue
        cdef int number, place
        if self.clock - self.last_aged <= self.ageing * self.known:
            return
        for number in range(self.queue_count):
            queue = &self.queues[number]
            for place in range(queue.count):
                queue.heap[place].priority /= 2
                self.entries[queue.heap[place].slot].priority /= 2
        self.last_aged = self.clock


@cython.final
cdef class QtfDf(Lfu):
    """LFU in which a use counts for its benefit: for a block, one over the length of its list.

    So it keeps the terms with the most queries for each posting (Baeza-Yates and others, 2007).
    """

    cdef double worth_of_use(self, int slot) noexcept nogil:
        return self.entries[slot].benefit
