"""Reads the blocks of projections."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.cache.cost_model cimport SCAN, TIME
from searchnode.native.base.seals cimport seal_holds
from searchnode.native.simd.dispatch cimport OVERREAD


cdef enum:
    HINTS = 1 << 16


class ProjectionGoneError(Exception):
    """It was evicted, or is damaged. The query starts over with the lists."""


@cython.final
cdef class Projections(BlockSource):
    """`locate(number)` returns a sealed block, as a view of a file that stays mapped for as long as
    `locate` lives; or None. The seal's seed is `seed ^ number`.

    A query led by a list under `shortest_lead` looks for no projection, and one that costs under
    `least_cost` is not reported. A projection of fewer postings than `always_taken` is used even
    where it saves only blocks.
    """

    def __cinit__(self):
        self.hints = <Hint*>calloc(HINTS, sizeof(Hint))
        if self.hints == NULL:
            raise MemoryError()

    def __init__(
        self, Board board not None, locate, seed, str benefit, shortest_lead, least_cost,
        always_taken=0,
    ):
        self.board = board
        self.locate = locate
        self.seed = seed
        self.benefit = SCAN if benefit == "scan" else TIME
        self.shortest_lead = shortest_lead
        self.least_cost = least_cost
        self.always_taken = always_taken
        self.shortest_traced_lead = UINT32_MAX

    def __dealloc__(self):
        free(self.hints)

    def use_traces(self, TraceFile traces not None, shortest_lead):
        self.traces = traces
        self.shortest_traced_lead = shortest_lead

    def share_blocks(self, Projections other not None):
        """For a new board over the same store, whose cached blocks are still good."""
        self.key = other.key

    cdef int read_block(self, uint32_t number, Slice* block) except -1 nogil:
        return self.copy_block(number, block)

    cdef int copy_block(self, uint32_t number, Slice* block) except -1 with gil:
        cdef Hint hint = self.hints[number % HINTS]
        cdef Slice sealed
        if hint.number == number and self.copy_if_sealed(hint, block):
            return 1
        if (view := self.locate(number)) is not None:
            sealed = bytes_of(view)
            self.hints[number % HINTS] = hint = Hint(number, sealed.size, sealed.data)
            if self.copy_if_sealed(hint, block):
                return 1
        raise ProjectionGoneError

    cdef bint copy_if_sealed(self, Hint hint, Slice* block) except -1:
        cdef char* copy = <char*>malloc(hint.size + 1)
        if copy == NULL:
            raise MemoryError()
        memcpy(copy, hint.address, hint.size)
        if not seal_holds(<uint8_t*>copy, hint.size, self.seed ^ hint.number):
            free(copy)
            return False
        block[0] = Slice(<uint8_t*>copy, hint.size - OVERREAD)
        return True


cdef const Head* checked_head(
    const uint8_t* block, uint64_t segment, uint32_t term, uint32_t partner
) except NULL nogil:
    cdef const Head* head = <const Head*>block
    if head.is_mutual and head.term == partner:
        term, partner = partner, term
    if head.segment != segment or head.term != term or head.partner != partner:
        with gil:
            raise ProjectionGoneError
    return head
