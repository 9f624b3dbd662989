# A worker's view of the projection cache.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.cache.cost_model cimport Benefit
from searchnode.native.cache.directory cimport Directory
from searchnode.native.store.streams cimport BlockSource


# The start of a projection's first block. Its descriptor follows, then its first span.
cdef struct Head:
    uint64_t segment
    uint32_t term
    uint32_t partner
    uint32_t descriptor_size  # 0 for an empty projection
    uint32_t is_mutual  # It has the partner's frequencies too, and so is its projection as well.


# A block's number is its offset.
cdef class Projections(BlockSource):
    cdef Directory directory
    cdef object read
    cdef Benefit benefit
    cdef uint32_t min_lead
    cdef uint64_t min_cost
    cdef uint32_t always_taken


# The head of a first block. Raises ProjectionGoneError unless it holds this projection.
cdef const Head* checked_head(
    const uint8_t* block, uint64_t segment, uint32_t term, uint32_t partner
) except NULL
