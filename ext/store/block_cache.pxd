# The third level: blocks of lists and projections, in memory.
#
# A query is a Reader from `enter` to `leave`, and every block it gets stays readable until then.
# An evicted block is freed once all readers that could have seen it have left. So a hit pins
# nothing, and eviction is safe at any budget.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.store.frames cimport Frames
from searchnode.native.store.pages cimport PageReader, PageSource
from searchnode.native.store.policy cimport Policy, Store


cdef struct Reader:
    uint64_t entered
    Reader* next

# Written into the padding of a block that waits to be freed, which readers only overread.
cdef struct Retired:
    Retired* next
    uint8_t* block
    size_t footprint
    uint64_t left


cdef class BlockCache(Store):
    cdef Policy policy
    cdef Counters counters
    cdef Level* level
    cdef int lock  # guards everything here, and is never held while waiting for the GIL

    cdef uint64_t clock
    cdef Reader* readers  # the newest first
    cdef Retired* oldest_retired
    cdef Retired* newest_retired
    cdef size_t retired_bytes

    cdef Frames frames

    cdef void enter(self, Reader* reader) noexcept nogil
    cdef void leave(self, Reader* reader) noexcept nogil
    # Asks memory for the entries of blocks that may be read soon.
    cdef void expect(self, const uint64_t* keys, int count) noexcept nogil
    # As `PageReader.read_pages`.
    cdef int fill(
        self, PageSource source, uint32_t first, const uint32_t* numbers, int count,
        uint32_t postings, const uint8_t** blocks,
    ) except -1 nogil

    cdef const uint8_t* miss(
        self, PageSource source, uint32_t number, double benefit
    ) except NULL nogil
    cdef uint8_t* keep(self, uint64_t key, Slice block, double benefit) noexcept nogil
    cdef void retire(self, uint8_t* block, size_t footprint) noexcept nogil
    cdef void free_retired(self) noexcept nogil
    cdef void shrink(self) noexcept nogil


# A source's pages, through the cache. Its owner keeps the source alive, and is a Reader.
cdef class CachedPages(PageReader):
    cdef BlockCache cache
    cdef void* source
