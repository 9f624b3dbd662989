# The file of traces: a header, a hash table, and a ring in which the newest replace the oldest.
# The keeper writes it, and every worker reads it.
#
# Nobody locks and nothing is synced, so the table is only a hint. A trace is trusted once its
# seal holds and its head names the wanted terms; and segments never change, so it stays true.

from libc.stdint cimport uint16_t, uint32_t, uint64_t

from searchnode.native.store.streams cimport BlockSource


cdef enum:
    UNIT = 32  # bytes, in which the ring is counted
    WAYS = 8

cdef struct TraceSlot:
    uint16_t tag  # 0 if it is free
    uint16_t count
    uint32_t number  # the units written before it, less any multiple of 2 ** 32

cdef struct TraceFileHeader:
    uint64_t layout
    uint64_t units  # that the ring holds. A trace that starts in it may end beyond it.
    uint64_t written  # units, ever
    uint64_t to_line_end[5]


cdef class TraceFile(BlockSource):
    cdef object memory
    cdef int descriptor
    cdef TraceFileHeader* header
    cdef TraceSlot* slots
    cdef uint64_t units, buckets, ring_start

    cdef TraceSlot* bucket(self, uint64_t hash) noexcept nogil
    # A free slot if there is no such trace.
    cdef TraceSlot look_up(self, uint64_t hash) noexcept nogil


cdef inline uint16_t tag_of(uint64_t hash) noexcept nogil:
    return <uint16_t>hash or 1
