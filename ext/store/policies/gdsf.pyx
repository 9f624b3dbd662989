"""The default policy for results."""

cimport cython

from searchnode.native.store.policy cimport Entry, Policy


@cython.final
cdef class Gdsf(Policy):
    """GreedyDual-Size-Frequency: an entry is worth uses * benefit / size, plus an inflation that
    rises to the worth of each victim, so that what is no longer used sinks."""

    cdef void on_hit(self, int slot) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        entry.uses += 1
        cdef double worth = entry.uses * entry.benefit / entry.size
        entry.priority = max(entry.priority, self.state.inflation + worth)

    cdef int choose_victim(self) noexcept nogil:
        cdef int victim = self.first_in(0)
        self.state.inflation = self.entries[victim].priority
        return victim

    cdef void on_insert(self, int slot) noexcept nogil:
        self.on_hit(slot)
        self.enqueue(slot, 0)
