"""Least frequently used."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.store.policy cimport ENTRY_OVERHEAD, Entry, Policy, QueueItem


cdef enum:
    CACHED = 0
    HISTORY = 1


cdef class Lfu(Policy):
    """Evicts what has the fewest uses for its size, and among those what was used longest ago.

    It counts uses for `history` times as many bytes as it holds, the history being LFU too
    (Zhang, Long and Suel, 2008). A newcomer that is itself the least used is not cached.
    Counts are halved each time there have been `ageing` requests for every key it knows.

    A remembered entry's priority is its count alone, or the history would lose its large blocks.
    """

    cdef uint64_t history, ageing

    def __init__(self, uint64_t capacity, uint64_t history=5, uint64_t ageing=1024):
        super().__init__(capacity)
        self.queue_count = 2
        self.history = history
        self.ageing = ageing

    cdef void on_hit(self, int slot) noexcept nogil:
        self.age_if_due()
        self.entries[slot].priority += self.reads_saved * self.worth_of_use(&self.entries[slot])

    cdef double worth_of_use(self, const Entry* entry) noexcept nogil:
        return 1.0 / (entry.size + ENTRY_OVERHEAD)

    cdef double uses_of(self, const Entry* entry) noexcept nogil:
        """Rounded, so that equal counts stay equal."""
        return <float>(entry.priority / (self.worth_of_use(entry) if entry.is_cached else 1))

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        self.age_if_due()
        entry.priority = (entry.priority + self.reads_saved) * self.worth_of_use(entry)
        if self.state.used + entry.size <= self.state.capacity:
            return True
        if entry.priority > self.entries[self.first_in(CACHED)].priority:
            return True
        self.evict(slot, former_queue)
        return False

    cdef void evict(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.priority = <float>(entry.priority / self.worth_of_use(entry))
        self.remember(slot, HISTORY, (self.history - 1) * self.state.capacity)

    cdef void age_if_due(self) noexcept nogil:
        """Halving keeps the order, so the heaps stay heaps."""
        cdef QueueItem* heap
        cdef int queue, place
        if self.state.clock - self.state.last_aged <= self.ageing * self.state.known:
            return
        for queue in range(self.queue_count):
            heap = self.heaps[queue]
            for place in range(self.state.queues[queue].count):
                heap[place].priority /= 2
                self.entries[heap[place].slot].priority /= 2
        self.state.last_aged = self.state.clock


@cython.final
cdef class QtfDf(Lfu):
    """LFU in which a use counts for its benefit: for a block, one over the length of its list.

    So it keeps the terms with the most queries for each posting (Baeza-Yates and others, 2007).
    What comes without a benefit goes by its own size, at two bytes a posting.
    """

    cdef double worth_of_use(self, const Entry* entry) noexcept nogil:
        return entry.benefit or 2.0 / entry.size
