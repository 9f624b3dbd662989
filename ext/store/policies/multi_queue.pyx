"""Multi-Queue."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.base.machine cimport bit_width
from searchnode.native.store.policy cimport NONE, Entry, Policy


cdef enum:
    LEVELS = 8  # The history is the queue after them.


@cython.final
cdef class MultiQueue(Policy):
    """Eight LRU queues; an entry used 2**i times is in the ith (Zhou, Philbin and Li, 2001).

    One that goes unused for `lifetime` requests for each key known drops a queue. The lowest
    queue is evicted first, and the counts of four times the capacity are remembered.
    """

    cdef uint64_t lifetime

    def __init__(self, uint64_t capacity, uint64_t lifetime=8):
        super().__init__(capacity)
        self.queue_count = LEVELS + 1
        self.lifetime = lifetime

    cdef void on_hit(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses = min(entry.uses + 1, 1U << LEVELS)
        cdef int level = min(bit_width(entry.uses), <int>LEVELS) - 1
        if level != entry.queue:
            self.requeue(slot, level)
        cdef uint64_t longest_idle = self.lifetime * self.state.known
        for level in range(1, LEVELS):
            slot = self.first_in(level)
            if slot != NONE and self.entries[slot].tick + longest_idle < self.state.clock:
                self.entries[slot].tick = self.state.clock
                self.requeue(slot, level - 1)

    cdef int choose_victim(self) noexcept nogil:
        cdef int level = 0
        while not self.state.queues[level].count:
            level += 1
        return self.first_in(level)

    cdef void evict(self, int slot, int former_queue) noexcept nogil:
        self.entries[slot].tick = self.state.clock
        self.remember(slot, LEVELS, 4 * self.state.capacity)

    cdef void on_insert(self, int slot) noexcept nogil:
        self.on_hit(slot)
