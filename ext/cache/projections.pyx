"""Reads the blocks of projections."""

cimport cython
from libc.stdlib cimport malloc
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport Slice, bytes_of
from searchnode.native.base.machine cimport OVERREAD
from searchnode.native.cache.cost_model cimport SCAN, TIME


class ProjectionGoneError(Exception):
    """It was evicted, or is damaged. The query starts over with the lists."""


@cython.final
cdef class Projections(PageSource):
    """`read(number)` returns a block whose checksum holds, with its trailer; or None.

    A query led by a list under `min_lead` looks for no projection, and one that costs under
    `min_cost` is not reported. A projection of fewer postings than `always_taken` is used even
    where it saves only blocks.
    """

    def __init__(
        self, Directory directory not None, read, str benefit, min_lead, min_cost,
        always_taken=0,
    ):
        self.directory = directory
        self.read = read
        self.benefit = SCAN if benefit == "scan" else TIME
        self.min_lead = min_lead
        self.min_cost = min_cost
        self.always_taken = always_taken

    def share_blocks(self, Projections other not None):
        """For a new directory over the same store, whose cached blocks are still good."""
        self.key = other.key

    cdef int read_page(self, uint32_t number, Slice* page) except -1 nogil:
        with gil:
            if (value := self.read(number)) is None:
                raise ProjectionGoneError
            page[0] = bytes_of(value)
            if (copy := malloc(page.size + 1)) == NULL:
                raise MemoryError()
            page[0] = Slice(<uint8_t*>memcpy(copy, page.data, page.size), page.size - OVERREAD)
        return 1


cdef const Head* checked_head(
    const uint8_t* block, uint64_t segment, uint32_t term, uint32_t partner
) except NULL:
    cdef const Head* head = <const Head*>block
    if head.is_mutual and head.term == partner:
        term, partner = partner, term
    if head.segment != segment or head.term != term or head.partner != partner:
        raise ProjectionGoneError
    return head
