"""The ceiling for a replay: a policy that knows the future. Unlike the others it takes the GIL."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from searchnode.native.store.policy cimport ENTRY_OVERHEAD, Entry, Policy

from bisect import bisect_right


cdef class TimedPolicy(Policy):
    """Its owner sets `now` before each query. What one asks for depends on what is cached."""

    cdef public Py_ssize_t now


@cython.final
cdef class Recorder(TimedPolicy):
    """Caches nothing, and notes when each key is asked for."""

    cdef readonly dict requests

    def __cinit__(self):
        self.requests = {}

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        with gil:
            self.requests.setdefault(self.entries[slot].key, []).append(self.now)
        self.forget(slot)
        return False


@cython.final
cdef class Clairvoyant(TimedPolicy):
    """For requests that were recorded: keeps what takes the least memory for the least time until
    its next use. With entries of several sizes, Belady's rule, which goes by the time alone, loses
    to LFU."""

    cdef dict requests

    def __init__(self, uint64_t capacity, dict requests not None):
        super().__init__(capacity)
        self.requests = requests

    cdef void foresee(self, Entry* entry) noexcept with gil:
        times = self.requests.get(entry.key, ())
        place = bisect_right(times, self.now)
        entry.priority = -INFINITY
        if place < len(times):
            entry.priority = -<double>(times[place] - self.now) * (entry.size + ENTRY_OVERHEAD)

    cdef double uses_of(self, const Entry* entry) noexcept nogil:
        return entry.priority

    cdef void on_hit(self, int slot) noexcept nogil:
        self.foresee(&self.entries[slot])
        self.requeue(slot, 0)

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        self.foresee(entry)
        if entry.priority > -INFINITY and (
            self.state.used + entry.size <= self.state.capacity
            or entry.priority > self.entries[self.first_in(0)].priority
        ):
            return True
        self.forget(slot)
        return False
