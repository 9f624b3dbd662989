# The page reader. Every byte of an index comes through one, by an explicit read, and is checked
# on the way. Nothing is mapped, so no damage to a file can reach a query unnoticed.
#
# A reader is for one thread. This class reads, and keeps its last reads at hand. A subclass puts
# the block cache in front of it. OVERREAD bytes follow whatever either hands out.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Counters
from searchnode.native.base.parts cimport PART_COUNT, IndexPart
from searchnode.native.store.streams cimport BlockSource, File, Stream


cdef extern from "disk.h" nogil:
    enum: READS_AT_ONCE

    ctypedef struct DiskRead:
        int descriptor
        uint64_t offset
        size_t size
        uint8_t* target
        size_t needed, done
        int error
        bint is_evicted

    void note_end(DiskRead* read, int64_t size)


# What is cached as one: a range of a stream.
cdef struct Block:
    void* source  # a BlockSource
    uint64_t offset
    size_t size
    # What lies between these is worth reading along with it, as far as one request goes.
    uint64_t low, high
    const uint8_t* data  # NULL until it is found or read
    IndexPart part
    float reads_saved  # by having it: less than one where its neighbours share the request

# Pages of a stream that were read at once, without their trailers.
cdef struct Region:
    void* source  # which may be gone by now; NULL for what `keep` has copied
    uint64_t key  # that source's
    uint64_t start, end
    uint8_t* data
    size_t capacity  # 0 if the data is from malloc
    bint is_held  # Someone points into it.

# A long range of a stream that is read in small parts, and cached in blocks from its start on.
# Its owner calls `release` on `copy`.
cdef struct Extent:
    uint64_t start, end
    Block block  # the last that was used
    Buffer copy  # of that, if it is not cached


cdef class PageReader:
    cdef public bint is_direct  # It goes past the page cache.
    cdef bint is_sequential
    cdef public bint may_wait  # for the disk. If not, it raises BlockingIOError instead.
    # With this, a direct read that it may not wait for stays planned, for AsyncReads to make. The
    # reader is then suspended, and keeps all that it has read, until `resume`.
    cdef bint suspends
    cdef readonly bint is_suspended
    cdef size_t first_planned  # of the regions
    cdef IndexPart planned_part
    cdef Counters counters  # or None
    cdef dict disk  # for `explain`: the reads and their bytes, by part. Else None.
    cdef uint32_t requests[<int>PART_COUNT]  # that it has made, until its owner resets them
    cdef Buffer regions, disk_reads
    cdef readonly size_t held_bytes  # of the regions that `fetch` has pointed into

    # Sets the data of blocks, which stays until `finish`. Those that must be read are read
    # together. `benefit` is for the policy: one over the length of the list that they are of, or 0.
    cdef int fetch(self, Block* blocks, int count, double benefit) except -1 nogil
    # The same for one block, but if it is not cached, the data is in `copy`.
    cdef int fetch_into(self, Block* block, Buffer* copy) except -1 nogil
    # Past the cache, and valid only until the next call of any method.
    cdef const uint8_t* peek(self, const Block* block) except NULL nogil
    # Reads together, for `peek`, those of the first READS_AT_ONCE blocks that have no data. They
    # are counted as of the first one's part.
    cdef int read(self, const Block* blocks, int count) except -1 nogil
    # Data that was made of what was read, to be cached as a block of any offset. Returns a copy
    # that stays until `finish`.
    cdef const uint8_t* keep(self, const Block* block, double benefit) except NULL nogil
    # Lets go of the blocks that `fetch` has read from streams and the cache has not taken.
    cdef void let_go_of_uncached(self) noexcept nogil
    # Lets go of all blocks, but keeps the last reads. `finish` drops those too.
    cdef void let_go(self) noexcept nogil
    cpdef void finish(self) noexcept
    # Takes the planned reads if they were made and are sound, and else drops them.
    cdef void resume(self) noexcept
    cdef int count_suspended(self, uint64_t elapsed) except -1
    # Past the cache, and unchecked: for a file that has no streams.
    cdef bytes read_file(self, File file, uint64_t offset, size_t size, IndexPart part)

    # For the cache to override. Sets the data of those that it has, or NULL. Returns how many
    # it has not. Their sizes do not matter here.
    cdef int look_up(self, Block* blocks, int count, double benefit) noexcept nogil
    # The same, but it sets nothing and is no use of them.
    cdef int count_missing(self, const Block* blocks, int count) noexcept nogil
    # After a miss. Returns the cached copy, or NULL.
    cdef const uint8_t* offer(self, const Block* block, double benefit) noexcept nogil

    cdef const uint8_t* move(
        self, Extent* extent, uint64_t offset, size_t size, Buffer* joined
    ) except NULL nogil
    cdef Region* region_of(self, const Block* block) noexcept nogil
    cdef int plan(self, const Block* block) except -1 nogil
    cdef int run(self, DiskRead* reads, int count, IndexPart part) except -1 nogil
    cdef int count(
        self, uint64_t requests, uint64_t size, IndexPart part, uint64_t elapsed
    ) except -1 nogil
    cdef int check_planned(self) except -1 nogil
    cdef int check(self, Region* region, const DiskRead* reads) except -1 nogil
    cdef void drop_planned(self) noexcept nogil
    cdef void drop_regions(self, size_t kept_bytes) noexcept nogil


cdef inline Block block_of(BlockSource source, uint64_t offset, size_t size) noexcept nogil:
    return Block(<void*>source, offset, size, offset, offset + size, NULL, source.part, 1)


cdef inline void open_extent(
    Extent* extent, Stream stream, uint64_t start, uint64_t end
) noexcept nogil:
    extent.start, extent.end, extent.block = start, end, block_of(stream, 0, 0)


# Valid until the next call for this extent. A range across blocks is joined in `joined`.
cdef inline const uint8_t* bytes_at(
    PageReader reader, Extent* extent, uint64_t offset, size_t size, Buffer* joined
) except NULL nogil:
    if extent.block.offset <= offset and offset + size <= extent.block.offset + extent.block.size:
        return extent.block.data + (offset - extent.block.offset)
    return reader.move(extent, offset, size, joined)
