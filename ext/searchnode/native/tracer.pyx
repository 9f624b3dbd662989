"""Chooses a trace for a query to follow."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.forecast cimport add_shape, forecast
from searchnode.native.machine cimport prefetch
from searchnode.native.trace cimport pair_of
from searchnode.native.trace_file cimport TraceSlot, trace_hash


@cython.final
cdef class Tracer:
    def __init__(self, BlockCache cache not None):
        self.cache = cache

    cdef int choose(
        self, TraceFile file, const SegmentView* segment, int count, uint32_t limit
    ) except -1 nogil:
        cdef uint64_t hashes[PAIRED_TERMS][PAIRED_TERMS]
        cdef TraceSlot slot, best = TraceSlot(0, 0, 0)
        cdef float cost, lowest = 0
        cdef int a, b
        for b in range(count):
            for a in range(b):
                hashes[a][b] = trace_hash(segment.id, pair_of(self.numbers[a], self.numbers[b]))
                prefetch(file.bucket(hashes[a][b]))
        for b in range(count):
            for a in range(b):
                slot = file.look_up(hashes[a][b])
                if not slot.tag or slot.count >= limit:
                    continue
                lowest = lowest or self.cost_with(count, -1, -1, 0, segment.documents)
                cost = self.cost_with(count, a, b, slot.count, segment.documents)
                if cost < lowest:
                    best, lowest, self.term, self.partner = slot, cost, a, b
        if not best.tag:
            return 0
        cdef uint64_t pair = pair_of(self.numbers[self.term], self.numbers[self.partner])
        cdef const TraceHead* head = <TraceHead*>self.cache.block(file, best.number, best.count)
        if head.segment == segment.id and head.pair == pair:
            self.chosen = head
        return 0

    cdef float cost_with(
        self, int count, int a, int b, uint32_t length, uint32_t documents
    ) noexcept nogil:
        """With a trace of that length in the place of two terms; or, if they are -1, with none."""
        cdef Shape shapes[PAIRED_TERMS]
        cdef int i, used = 0 if a < 0 else add_shape(shapes, 0, Shape(length, False))
        for i in range(count):
            if i != a and i != b:
                used = add_shape(shapes, used, self.shapes[i])
        return forecast(shapes, used, documents)
