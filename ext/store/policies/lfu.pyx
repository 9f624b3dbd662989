"""The replacement policies but Landlord. policy.pxd has the interface that they fill in."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from searchnode.native.base.buffer cimport Buffer, append, release
from searchnode.native.base.machine cimport bit_width
from searchnode.native.store.policy cimport NONE, Entry, Policy, Queue


cdef enum:
    CACHED = 0
    HISTORY = 1
    # Multi-Queue's. Its history is the queue after them.
    LEVELS = 8
    # ARC's. Each one's ghosts are GHOSTS queues further.
    ONCE = 0
    AGAIN = 1
    GHOSTS = 2


@cython.final
cdef class Lru(Policy):
    """Evicts what was used longest ago."""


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

    cdef void renew(self, int slot) noexcept nogil:
        self.age_if_due()
        self.entries[slot].priority += self.worth_of_use(slot)

    cdef double worth_of_use(self, int slot) noexcept nogil:
        return 1

    cdef bint stays_remembered(self, int slot) noexcept nogil:
        self.age_if_due()
        if self.deserves_room(slot, self.entries[slot].priority + self.worth_of_use(slot)):
            return False
        self.renew(slot)
        return True

    cdef bint welcome(self, int slot, int former_queue) noexcept nogil:
        self.renew(slot)
        if self.deserves_room(slot, self.entries[slot].priority):
            return True
        self.see_off(slot, former_queue)
        return False

    cdef bint deserves_room(self, int slot, double uses) noexcept nogil:
        if self.used + self.entries[slot].size <= self.capacity:
            return True
        return uses > self.entries[self.first_in(CACHED)].priority

    cdef void see_off(self, int slot, int former_queue) noexcept nogil:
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


@cython.final
cdef class Gdsf(Policy):
    """GreedyDual-Size-Frequency: an entry is worth uses * benefit / size, above a floor that
    rises to the worth of each victim, so that what is no longer used sinks."""

    cdef double floor

    cdef void renew(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses += 1
        entry.priority = max(entry.priority, self.floor + entry.uses * entry.benefit / entry.size)

    cdef int choose_victim(self) noexcept nogil:
        cdef int victim = self.first_in(CACHED)
        self.floor = self.entries[victim].priority
        return victim

    cdef void settle(self, int slot) noexcept nogil:
        self.renew(slot)
        self.enqueue(slot, CACHED)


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

    cdef void renew(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses = min(entry.uses + 1, 1U << LEVELS)
        cdef int level = min(bit_width(entry.uses), <int>LEVELS) - 1
        if level != entry.queue:
            self.requeue(slot, level)
        for level in range(1, LEVELS):
            slot = self.first_in(level)
            if slot != NONE and self.entries[slot].tick + self.lifetime * self.known < self.clock:
                self.entries[slot].tick = self.clock
                self.requeue(slot, level - 1)

    cdef int choose_victim(self) noexcept nogil:
        cdef int level = 0
        while not self.queues[level].count:
            level += 1
        return self.first_in(level)

    cdef void see_off(self, int slot, int former_queue) noexcept nogil:
        self.entries[slot].tick = self.clock
        self.remember(slot, LEVELS, 4 * self.capacity)

    cdef void settle(self, int slot) noexcept nogil:
        self.renew(slot)


@cython.final
cdef class Arc(Policy):
    """The adaptive replacement cache (Megiddo and Modha, 2003), in bytes.

    Entries used once and entries used again are two LRU queues, each followed by a queue of
    ghosts. A miss on a ghost moves the `target` size of the first queue in that ghost's favour.
    """

    cdef readonly double target
    cdef int missed_in

    def __init__(self, uint64_t capacity):
        super().__init__(capacity)
        self.queue_count = 4

    cdef void renew(self, int slot) noexcept nogil:
        if self.entries[slot].queue == ONCE:
            self.requeue(slot, AGAIN)

    cdef bint welcome(self, int slot, int former_queue) noexcept nogil:
        cdef double size = self.entries[slot].size
        cdef double once = self.bytes_in(GHOSTS + ONCE), again = self.bytes_in(GHOSTS + AGAIN)
        if former_queue == GHOSTS + ONCE:
            self.target += size * max(1.0, again / (once + size))
        elif former_queue == GHOSTS + AGAIN:
            self.target -= size * max(1.0, once / (again + size))
        self.target = min(max(self.target, 0.0), <double>self.capacity)
        self.missed_in = former_queue
        return True

    cdef int choose_victim(self) noexcept nogil:
        cdef double once = self.bytes_in(ONCE)
        cdef bint is_over = once > self.target or (
            once == self.target and self.missed_in == GHOSTS + AGAIN
        )
        return self.first_in(ONCE if once and (is_over or not self.bytes_in(AGAIN)) else AGAIN)

    cdef void see_off(self, int slot, int former_queue) noexcept nogil:
        self.entries[slot].tick = self.clock
        self.enqueue(slot, GHOSTS + former_queue)

    cdef void settle(self, int slot) noexcept nogil:
        self.enqueue(slot, ONCE if self.missed_in == NONE else AGAIN)
        while self.bytes_in(ONCE) + self.bytes_in(GHOSTS + ONCE) > self.capacity:
            self.forget(self.first_in(GHOSTS + ONCE))
        while (
            self.used + self.bytes_in(GHOSTS + ONCE) + self.bytes_in(GHOSTS + AGAIN)
            > 2 * self.capacity
        ):
            self.forget(self.first_in(GHOSTS + AGAIN))

    cdef inline uint64_t bytes_in(self, int queue) noexcept nogil:
        return self.queues[queue].bytes


@cython.final
cdef class Recorder(Policy):
    """Caches nothing, and notes every key that is asked for."""

    cdef Buffer keys

    def __dealloc__(self):
        release(&self.keys)

    def next_requests(self):
        """For `Clairvoyant`: the number of each request's next one for the same key."""
        cdef const uint64_t* keys = <const uint64_t*>self.keys.data
        cdef Py_ssize_t number, count = self.keys.size // 8
        following, upcoming = [0] * count, {}
        for number in range(count - 1, -1, -1):
            following[number] = upcoming.get(keys[number], count)
            upcoming[keys[number]] = number
        return following

    cdef bint welcome(self, int slot, int former_queue) noexcept nogil:
        append(&self.keys, &self.entries[slot].key, 8)
        self.forget(slot)
        return False


@cython.final
cdef class Clairvoyant(Policy):
    """Belady's rule, for requests that were recorded: keeps what is needed soonest."""

    cdef Buffer following

    def __init__(self, uint64_t capacity, next_requests):
        cdef double number
        super().__init__(capacity)
        for number in next_requests:
            append(&self.following, &number, sizeof(number))

    def __dealloc__(self):
        release(&self.following)

    cdef void foresee(self, int slot) noexcept nogil:
        self.entries[slot].priority = -INFINITY
        if self.clock <= self.following.size // sizeof(double):
            self.entries[slot].priority = -(<double*>self.following.data)[self.clock - 1]

    cdef void renew(self, int slot) noexcept nogil:
        self.foresee(slot)
        self.requeue(slot, CACHED)

    cdef bint welcome(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        self.foresee(slot)
        if self.used + entry.size <= self.capacity:
            return True
        if entry.priority > self.entries[self.first_in(CACHED)].priority:
            return True
        self.forget(slot)
        return False
