from libc.stdint cimport uint64_t

from searchnode.native.cache.directory cimport Board, Sighting
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.cache.trace_file cimport TraceFile, TraceSlot


cdef class TraceWriter:
    cdef readonly TraceFile file
    cdef Counters counters
    cdef Level* level
    cdef Buffer pending  # whole units, which continue the ring

    # Takes the trace that came with a sighting.
    cdef int take(self, Board board, const Sighting* sighting) except -1
    cdef TraceSlot* slot_for(self, uint64_t hash, uint64_t number) noexcept
