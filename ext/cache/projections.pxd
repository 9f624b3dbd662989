# A worker's view of the projection cache.
#
# LMDB may move or reuse a block's pages as soon as the transaction that found it ends. So an
# address is only a hint: the block is copied from there, and trusted if the copy's checksum holds.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.cache.directory cimport Board, Head
from searchnode.native.base.buffer cimport Slice
from searchnode.native.cache.cost_model cimport Benefit
from searchnode.native.store.streams cimport BlockSource
from searchnode.native.cache.trace_file cimport TraceFile


cdef struct Hint:
    uint32_t number
    uint32_t size  # with the trailer
    const uint8_t* address


cdef class Projections(BlockSource):
    cdef Board board
    cdef object locate
    cdef uint64_t seed
    cdef Hint* hints
    cdef Benefit benefit
    cdef uint32_t shortest_lead
    cdef uint64_t least_cost
    cdef uint32_t always_taken
    cdef TraceFile traces  # or None
    cdef uint32_t shortest_traced_lead  # out of reach while there are none

    cdef int copy_block(self, uint32_t number, Slice* block) except -1 with gil
    cdef bint copy_if_sealed(self, Hint hint, Slice* block) except -1


# The head of a first block. Raises ProjectionGoneError unless it holds this projection.
cdef const Head* checked_head(
    const uint8_t* block, uint64_t segment, uint32_t term, uint32_t partner
) except NULL nogil
