"""Chooses a trace for a query to follow."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp

from searchnode.native.cache.forecast cimport add_shape, forecast
from searchnode.native.base.machine cimport popcount, prefetch, trailing_zeros
from searchnode.native.cache.trace cimport MAX_TRACED_TERMS, NO_TERM, hash_of_sum, term_hash


cdef enum:
    MAX_PAIRS = PAIRED_TERMS * PAIRED_TERMS


@cython.final
cdef class Tracer:
    def __init__(self, BlockCache cache not None):
        self.cache = cache

    cdef int choose(self, TraceFile file) except -1 nogil:
        """Tries every pair; then the leader with one more source, as a query would have left it."""
        cdef uint32_t sets[MAX_PAIRS]
        cdef uint32_t leader
        cdef int a, b, count = 0
        self.terms, self.lowest_cost = 0, 0
        for b in range(self.count):
            for a in range(b):
                sets[count] = 1 << a | 1 << b
                count += 1
        self.consider(file, sets, count)
        while count:
            leader, count = self.terms or self.sources[self.lead].covers, 0
            for a in range(self.count):
                sets[count] = leader | self.sources[a].covers
                count += sets[count] != leader and 2 < popcount(sets[count]) <= MAX_TRACED_TERMS
            if not self.consider(file, sets, count):
                break
        if not self.terms:
            return 0
        cdef TraceKey key = self.key_of(self.terms)
        cdef const TraceHead* head = <const TraceHead*>self.cache.block(
            file, self.slot.number, self.slot.count
        )
        if memcmp(&head.key, &key, sizeof(key)) == 0:
            self.chosen = head
        return 0

    cdef bint consider(self, TraceFile file, const uint32_t* sets, int count) noexcept nogil:
        """Returns whether one of the sets has a trace that is the best so far."""
        cdef uint64_t hashes[MAX_PAIRS]
        cdef uint32_t left, former = self.terms
        cdef uint64_t total
        cdef TraceSlot slot
        cdef float cost
        cdef int i
        for i in range(count):
            left, total = sets[i], 0
            while left:
                total += term_hash(self.segment, self.sources[trailing_zeros(left)].term)
                left &= left - 1
            hashes[i] = hash_of_sum(total)
            prefetch(file.bucket(hashes[i]))
        cdef const Source* lead = &self.sources[self.lead]
        for i in range(count):
            slot = file.look_up(hashes[i])
            # A projection has frequencies and bounds, so it is better than a trace as long as it.
            if not slot.tag or (popcount(lead.covers) > 1 and slot.count >= lead.shape.count):
                continue
            self.lowest_cost = self.lowest_cost or self.cost_with(0, 0)
            cost = self.cost_with(sets[i], slot.count)
            if cost < self.lowest_cost:
                self.terms, self.slot, self.lowest_cost = sets[i], slot, cost
        return self.terms != former

    cdef float cost_with(self, uint32_t terms, uint32_t length) noexcept nogil:
        """Led by a trace of that length; or, without terms, by none."""
        cdef Shape shapes[PAIRED_TERMS]
        cdef bint has_trace = terms != 0
        cdef int i, place, used = 0
        shapes[0] = Shape(length, False)
        for i in range(self.count):
            place = (self.lead + i) % self.count
            if not terms >> place & 1:
                used = add_shape(shapes + has_trace, used, self.sources[place].shape)
                terms |= self.sources[place].covers
        return forecast(shapes, has_trace + used, self.documents)

    cdef TraceKey key_of(self, uint32_t terms) noexcept nogil:
        cdef TraceKey key
        cdef uint32_t term
        cdef int place
        key.segment = self.segment
        for place in range(MAX_TRACED_TERMS):
            key.terms[place] = NO_TERM
        while terms:
            term = self.sources[trailing_zeros(terms)].term
            terms &= terms - 1
            for place in range(MAX_TRACED_TERMS):
                if term < key.terms[place]:
                    term, key.terms[place] = key.terms[place], term
        return key
