# Numbered records, in blocks of a stream. The index of the blocks stays in memory, so that a
# record takes one read. Documents, ids, terms and columns are all stored so.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.store.pages cimport Block, PageReader, block_of
from searchnode.native.store.streams cimport Stream, StreamWriter


cdef class Blocks:
    cdef Stream stream
    cdef object index_memory
    cdef uint32_t count
    # Each has one more, for the end.
    cdef const uint64_t* starts
    cdef const uint32_t* firsts  # the number of each block's first record
    cdef const uint8_t* index_end  # Its owner may keep more there.


cdef class BlockWriter:
    cdef StreamWriter stream, index
    cdef Buffer starts, firsts
    cdef readonly uint32_t records  # in the blocks so far

    # All that the stream got since the last call is a block of so many records.
    cdef int end_block(self, uint32_t records) except -1 nogil
    cdef uint64_t block_size(self) noexcept nogil
    cpdef int finish(self) except -1


# Records of any length: `locate`, have a reader fetch the block, and `take`.
cdef class Records:
    cdef Blocks blocks
    cdef readonly uint32_t count

    # Returns what `take` needs to find the record in the block.
    cdef uint64_t locate(self, uint32_t number, Block* block) noexcept nogil
    # Asks memory for what `take` will read, so that several records' cache misses overlap.
    cdef void expect(self, const Block* block, uint64_t place) noexcept nogil
    # The record lies in the block or in `memory`.
    cdef Slice take(
        self, PageReader reader, const Block* block, uint64_t place, Buffer* memory
    ) except * nogil
    # All three. The record is valid until the reader lets go.
    cdef Slice get(self, PageReader reader, uint32_t number, Buffer* memory) except * nogil


cdef class RecordWriter:
    cdef BlockWriter blocks
    cdef Buffer ends

    cdef int end_block(self) except -1


# The last of `count` ascending numbers that is not above the target. The first is not.
ctypedef fused Number:
    uint16_t
    uint32_t

cdef inline uint32_t last_not_above(
    const Number* numbers, uint32_t count, uint32_t target
) noexcept nogil:
    cdef uint32_t half, place = 0
    while half := count // 2:
        place += half * (numbers[place + half] <= target)  # A branch would be unpredictable.
        count -= half
    return place


cdef inline uint32_t block_with(Blocks blocks, uint32_t record) noexcept nogil:
    return last_not_above(blocks.firsts, blocks.count, record)


cdef inline Block block_at(Blocks blocks, uint32_t number) noexcept nogil:
    cdef const uint64_t* start = blocks.starts + number
    return block_of(blocks.stream, start[0], start[1] - start[0])
