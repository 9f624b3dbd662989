"""Finds and reads stored traces."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy
from posix.unistd cimport close, pread

from searchnode.native.base.buffer cimport Slice, bytes_of, out_of_memory
from searchnode.native.base.machine cimport load_shared
from searchnode.native.simd.dispatch cimport OVERREAD
from searchnode.native.cache.trace cimport LARGEST_TRACE, TraceHead, is_intact

import mmap
import os


cdef enum:
    LAYOUT = 0x7472_0001
    # A slot for every 256 bytes of the ring. The mean trace of the 2006 log takes about 900.
    UNITS_A_BUCKET = 64
    BUCKET_SIZE = 64
    # Most traces come with one read of the size of so many heads.
    FIRST_READ = 64

# The bytes of the file for each bucket, its share of the ring included.
STEP = BUCKET_SIZE + UNITS_A_BUCKET * UNIT

# What a trace that is damaged or overwritten reads as. It names no segment.
cdef TraceHead BLANK[4]


def empty_file(uint64_t steps):
    cdef TraceFileHeader header = TraceFileHeader(LAYOUT, steps * UNITS_A_BUCKET, 0, [0] * 5)
    return (<char*>&header)[:sizeof(header)] + bytes(steps * BUCKET_SIZE)


@cython.final
cdef class TraceFile(BlockSource):
    """Has its own copy of the `descriptor`, which is open for writing too. A trace is one block."""

    def __cinit__(self):
        self.descriptor = -1

    def __init__(self, descriptor):
        cdef TraceFileHeader header
        self.descriptor = os.dup(descriptor)
        if (
            pread(self.descriptor, &header, sizeof(header), 0) != sizeof(header)
            or header.layout != LAYOUT
            or header.units % UNITS_A_BUCKET
            or not 0 < header.units < 1 << 30
        ):
            raise ValueError("This is no file of traces.")
        self.units, self.buckets = header.units, header.units // UNITS_A_BUCKET
        self.ring_start = sizeof(header) + self.buckets * BUCKET_SIZE
        self.memory = mmap.mmap(self.descriptor, self.ring_start)
        self.header = <TraceFileHeader*>bytes_of(self.memory, True).data
        self.slots = <TraceSlot*>(self.header + 1)

    def __dealloc__(self):
        if self.descriptor >= 0:
            close(self.descriptor)

    @property
    def capacity(self):
        return self.buckets * STEP

    @property
    def used(self):
        return min(self.header.written, self.units) * STEP // UNITS_A_BUCKET

    cdef inline TraceSlot* bucket(self, uint64_t hash) noexcept nogil:
        return self.slots + WAYS * ((hash >> 32) * self.buckets >> 32)

    cdef TraceSlot look_up(self, uint64_t hash) noexcept nogil:
        cdef const TraceSlot* bucket = self.bucket(hash)
        cdef uint32_t age
        cdef int way
        for way in range(WAYS):
            if bucket[way].tag == tag_of(hash):
                age = <uint32_t>load_shared(&self.header.written) - bucket[way].number
                if 0 < age <= self.units:
                    return bucket[way]
        return TraceSlot(0, 0, 0)

    cdef int read_block(self, uint32_t number, Slice* block) except -1 nogil:
        cdef uint64_t written = load_shared(&self.header.written)
        cdef uint64_t place = (written - (<uint32_t>written - number)) % self.units
        cdef uint64_t offset = self.ring_start + UNIT * place
        cdef TraceHead first[FIRST_READ]
        cdef ssize_t size = pread(self.descriptor, first, sizeof(first), offset)
        block[0] = Slice(<uint8_t*>BLANK, sizeof(TraceHead))
        if size < <ssize_t>sizeof(TraceHead) or first[0].size > LARGEST_TRACE:
            return 0
        cdef uint8_t* copy = <uint8_t*>malloc(first[0].size + OVERREAD + 1)
        if copy == NULL:
            out_of_memory()
        size = min(size, <ssize_t>first[0].size)
        memcpy(copy, first, size)
        if size < first[0].size:
            size += pread(self.descriptor, copy + size, first[0].size - size, offset + size)
        if not is_intact(<TraceHead*>copy, size):
            free(copy)
            return 0
        block[0] = Slice(copy, size)
        return 1
