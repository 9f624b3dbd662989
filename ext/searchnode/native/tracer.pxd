from libc.stdint cimport uint32_t

from searchnode.native.block_cache cimport BlockCache
from searchnode.native.board cimport PAIRED_TERMS
from searchnode.native.forecast cimport Shape
from searchnode.native.segments cimport SegmentView
from searchnode.native.trace cimport TraceHead
from searchnode.native.trace_file cimport TraceFile


cdef class Tracer:
    cdef BlockCache cache

    # For `choose`: each of the rarest terms, and what the plan would read for it.
    cdef uint32_t numbers[PAIRED_TERMS]
    cdef Shape shapes[PAIRED_TERMS]

    cdef const TraceHead* chosen  # or NULL
    cdef int term, partner  # its two places among those

    # Reads the trace that promises the cheapest plan, if it has fewer ids than `limit`.
    cdef int choose(
        self, TraceFile file, const SegmentView* segment, int count, uint32_t limit
    ) except -1 nogil

    cdef float cost_with(
        self, int count, int a, int b, uint32_t length, uint32_t documents
    ) noexcept nogil
