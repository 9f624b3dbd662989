# A set of terms is a mask, with a bit for each place among the query's rarest.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.cache.directory cimport PAIRED_TERMS
from searchnode.native.cache.forecast cimport Shape
from searchnode.native.cache.trace cimport TraceHead, TraceKey
from searchnode.native.cache.trace_file cimport TraceFile, TraceSlot


# One of the rarest terms, and what the plan would read for it.
cdef struct Source:
    uint32_t term
    uint32_t covers  # the terms that all its documents hold
    Shape shape


cdef class Tracer:
    cdef BlockCache cache

    # Set by the planner, for `choose`.
    cdef uint64_t segment
    cdef uint32_t documents
    cdef Source sources[PAIRED_TERMS]
    cdef int count, lead

    cdef const TraceHead* chosen  # or NULL
    cdef uint32_t terms  # its set

    # The best so far.
    cdef TraceSlot slot
    cdef float lowest_cost

    # Reads the trace that promises the cheapest plan, if that is cheaper than with none.
    cdef int choose(self, TraceFile file) except -1 nogil
    cdef TraceKey key_of(self, uint32_t terms) noexcept nogil

    cdef bint consider(self, TraceFile file, const uint32_t* sets, int count) noexcept nogil
    cdef float cost_with(self, uint32_t terms, uint32_t length) noexcept nogil
