"""Reads the blocks of projections."""

cimport cython
from libc.stdint cimport UINT32_MAX, UINT64_MAX

from searchnode.native.base.parts cimport PROJECTIONS
from searchnode.native.cache.cost_model cimport SCAN, TIME


class ProjectionGoneError(Exception):
    """It was evicted, or is damaged. The query starts over with the lists."""


@cython.final
cdef class Projections(BlockSource):
    """`read(reader, number)` returns a block whose checksum holds, or None. `identity` is the
    store's, in 128 bits.

    A query led by a list under `min_lead` looks for no projection, and one that costs under
    `min_cost` is not reported. A projection of fewer postings than `always_taken` is used even
    where it saves only blocks.
    """

    def __init__(
        self, Directory directory not None, identity, read, str benefit, min_lead, min_cost,
        always_taken=0,
    ):
        self.key, self.check = identity & UINT64_MAX, identity >> 64 & UINT32_MAX
        self.part, self.block_size = PROJECTIONS, 1
        self.directory = directory
        self.read = read
        self.benefit = SCAN if benefit == "scan" else TIME
        self.min_lead = min_lead
        self.min_cost = min_cost
        self.always_taken = always_taken

    cdef bytes load(self, reader, uint64_t offset):
        if (block := self.read(reader, offset)) is None:
            raise ProjectionGoneError
        return block


cdef const Head* checked_head(
    const uint8_t* block, uint64_t segment, uint32_t term, uint32_t partner
) except NULL:
    cdef const Head* head = <const Head*>block
    if head.is_mutual and head.term == partner:
        term, partner = partner, term
    if head.segment != segment or head.term != term or head.partner != partner:
        raise ProjectionGoneError
    return head
