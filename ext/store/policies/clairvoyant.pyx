"""The ceiling for a replay: a policy that knows the future."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from searchnode.native.base.buffer cimport Buffer, append, release
from searchnode.native.store.policy cimport Entry, Policy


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

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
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

    cdef void on_hit(self, int slot) noexcept nogil:
        self.foresee(slot)
        self.requeue(slot, 0)

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        self.foresee(slot)
        if self.used + entry.size <= self.capacity:
            return True
        if entry.priority > self.entries[self.first_in(0)].priority:
            return True
        self.forget(slot)
        return False
