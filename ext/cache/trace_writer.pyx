"""The keeper's side of the file of traces."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from searchnode.native.cache.directory cimport OUTBOX
from searchnode.native.base.buffer cimport release, reserve
from searchnode.native.base.counters cimport PROJECTION
from searchnode.native.base.machine cimport store_shared
from searchnode.native.cache.trace cimport LARGEST_TRACE, TraceHead, hash_of_key, is_intact
from searchnode.native.cache.trace_file cimport UNIT, WAYS, tag_of

import os


cdef enum:
    MAX_PENDING = 256 << 10
    # No trace may push out more than one part in so many of the others.
    MIN_IN_RING = 8


@cython.final
cdef class TraceWriter:
    """A trace is listed at once, but found only after `flush`."""

    def __init__(self, TraceFile file not None, Counters counters not None):
        self.file = file
        self.counters = counters
        self.level = &counters.figures.levels[<int>PROJECTION]

    def __dealloc__(self):
        release(&self.pending)

    def flush(self):
        cdef uint64_t written = self.file.header.written
        content, self.pending.size = self.pending.data[:self.pending.size], 0
        if content:
            offset = self.file.ring_start + written % self.file.units * UNIT
            os.pwrite(self.file.descriptor, content, offset)
            store_shared(&self.file.header.written, written + len(content) // UNIT)

    cdef int take(self, Board board, const Sighting* sighting) except -1:
        cdef size_t size = sighting.trace_size, whole = (size + UNIT - 1) // UNIT * UNIT
        if size > LARGEST_TRACE:
            return 0
        cdef uint8_t* copy = reserve(&self.pending, whole)
        cdef const TraceHead* head = <const TraceHead*>copy
        memcpy(copy, board.outbox + sighting.trace_place % OUTBOX, size)
        memset(copy + size, 0, whole - size)
        if not is_intact(head, size) or whole * MIN_IN_RING > self.file.units * UNIT:
            self.level.rejections += 1
            return 0

        cdef uint64_t written = self.file.header.written
        cdef uint64_t number = written + self.pending.size // UNIT
        cdef uint64_t hash = hash_of_key(&head.key)
        cdef TraceSlot* slot = self.slot_for(hash, number)
        cdef size_t place = <size_t>(slot.number - <uint32_t>written) * UNIT
        if place < self.pending.size and memcmp(self.pending.data + place, head, size) == 0:
            return 0  # It is pending already.
        self.level.evictions += slot.tag != 0
        slot[0] = TraceSlot(tag_of(hash), head.count, <uint32_t>number)
        self.pending.size += whole
        self.level.writes += 1
        self.level.written_bytes += whole
        cdef uint64_t end = written % self.file.units + self.pending.size // UNIT
        if end >= self.file.units or self.pending.size > MAX_PENDING:
            self.flush()
        return 0

    cdef TraceSlot* slot_for(self, uint64_t hash, uint64_t number) noexcept:
        """The terms' own; else one whose trace is overwritten; else a free one; else the oldest."""
        cdef TraceSlot* bucket = self.file.bucket(hash)
        cdef TraceSlot* oldest = bucket
        cdef uint64_t age, highest = 0
        cdef int way
        for way in range(WAYS):
            if bucket[way].tag == tag_of(hash):
                return &bucket[way]
            age = <uint32_t>number - bucket[way].number if bucket[way].tag else self.file.units
            if age > highest:
                oldest, highest = &bucket[way], age
        return oldest
