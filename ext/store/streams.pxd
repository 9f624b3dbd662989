# A stream is a run of bytes in a segment's file. Every structure of a segment lies in one.
#
# On disk it is cut into pages, each with a checksum, and so many pages make one LMDB value.
# Readers see none of that: they ask a PageReader for ranges of the stream.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.parts cimport IndexPart


cdef enum:
    CHECKSUM_SIZE = 4


cdef class File:
    cdef readonly object path  # for messages
    cdef readonly int descriptor
    cdef readonly int direct_descriptor  # -1 if the file system has no direct I/O
    cdef public object fault  # None; or the name of the stream, and the offset, that last failed


# What blocks belong to: a stream, or the entries that are made of what was read.
cdef class BlockSource:
    # The block cache knows a block by `key` plus its offset, and by `check`: 96 random bits.
    cdef uint64_t key
    cdef uint32_t check
    cdef IndexPart part
    cdef readonly size_t block_size  # of a long list, or of a long range


cdef class Stream(BlockSource):
    cdef File file
    cdef readonly str name
    cdef readonly uint64_t size
    cdef size_t page_size, trailer_size, value_pages
    cdef const uint64_t* value_offsets  # in the file
    cdef object offset_memory
    cdef object is_valid  # None, unless the pages are those of format 1

    # `page` has `size` bytes, and then its trailer.
    cdef int verify(self, uint64_t number, const uint8_t* page, size_t size) except -1 nogil
    cdef int fail(self, uint64_t number, str fault) except -1


cdef class StreamWriter:
    cdef readonly size_t block_size
    cdef object sink
    cdef uint64_t blocks_written
    cdef Buffer block  # never full: a full block is handed to the sink at once

    cdef int put(self, const void* data, size_t size) except -1 nogil
    # Fills with zeros up to the next multiple of `alignment` in the block, or to its end.
    cdef int align(self, size_t alignment) except -1 nogil
    cdef int next_block(self) except -1 nogil
    cdef size_t room(self) noexcept nogil
    cdef uint64_t offset(self) noexcept nogil


# Where a page starts in the file.
cdef inline uint64_t place_of_page(Stream stream, uint64_t number) noexcept nogil:
    cdef uint64_t within = number % stream.value_pages * (stream.page_size + stream.trailer_size)
    return stream.value_offsets[number // stream.value_pages] + within


cdef inline size_t size_of_page(Stream stream, uint64_t number) noexcept nogil:
    return min(<uint64_t>stream.page_size, stream.size - number * stream.page_size)
