"""ARC."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.store.policy cimport NONE, Policy


cdef enum:
    ONCE = 0
    AGAIN = 1
    GHOSTS = 2  # Each queue has its ghosts so many queues further.


@cython.final
cdef class Arc(Policy):
    """The adaptive replacement cache (Megiddo and Modha, 2003), in bytes.

    Entries used once and entries used again are two LRU queues, each followed by a queue of
    ghosts. A miss on a ghost moves the `target` size of the first queue in that ghost's favour.
    """

    cdef int missed_in

    def __init__(self, uint64_t capacity):
        super().__init__(capacity)
        self.queue_count = 4

    @property
    def target(self):
        return self.state.target

    cdef void on_hit(self, int slot) noexcept nogil:
        if self.entries[slot].queue == ONCE:
            self.requeue(slot, AGAIN)

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef double size = self.entries[slot].size
        cdef double once = self.bytes_in(GHOSTS + ONCE), again = self.bytes_in(GHOSTS + AGAIN)
        if former_queue == GHOSTS + ONCE:
            self.state.target += size * max(1.0, again / (once + size))
        elif former_queue == GHOSTS + AGAIN:
            self.state.target -= size * max(1.0, once / (again + size))
        self.state.target = min(max(self.state.target, 0.0), <double>self.state.capacity)
        self.missed_in = former_queue
        return True

    cdef int choose_victim(self) noexcept nogil:
        cdef double once = self.bytes_in(ONCE)
        cdef bint is_over = once > self.state.target or (
            once == self.state.target and self.missed_in == GHOSTS + AGAIN
        )
        return self.first_in(ONCE if once and (is_over or not self.bytes_in(AGAIN)) else AGAIN)

    cdef void evict(self, int slot, int former_queue) noexcept nogil:
        self.entries[slot].tick = self.state.clock
        self.enqueue(slot, GHOSTS + former_queue)

    cdef void on_insert(self, int slot) noexcept nogil:
        self.enqueue(slot, ONCE if self.missed_in == NONE else AGAIN)
        while self.bytes_in(ONCE) + self.bytes_in(GHOSTS + ONCE) > self.state.capacity:
            self.forget(self.first_in(GHOSTS + ONCE))
        while (
            self.state.used + self.bytes_in(GHOSTS + ONCE) + self.bytes_in(GHOSTS + AGAIN)
            > 2 * self.state.capacity
        ):
            self.forget(self.first_in(GHOSTS + AGAIN))

    cdef inline uint64_t bytes_in(self, int queue) noexcept nogil:
        return self.state.queues[queue].bytes
