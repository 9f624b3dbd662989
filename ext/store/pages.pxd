# A stream is a run of bytes cut into numbered pages of one size. Every structure of a segment lies
# in streams, and every byte of them is read through `page_of`. The pages of posting lists are
# called blocks.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.base.machine cimport divide


# What a cursor gets its blocks from.
cdef class PageReader:
    # Reads `count` pages, `first` plus each of `numbers`. One goes to `pages[number]`, and OVERREAD
    # bytes follow it. `postings` is the length of the list that they are read for.
    cdef int read_pages(
        self, uint32_t first, const uint32_t* numbers, int count, uint32_t postings,
        const uint8_t** pages,
    ) except -1 nogil


# What the block cache gets its blocks from.
cdef class PageSource(PageReader):
    # The cache's key for page 0, unique in this process. Other pages add their number.
    cdef uint64_t key

    # Returns 1 if the caller must free the page, 0 if it lives as long as the source.
    cdef int read_page(self, uint32_t number, Slice* page) except -1 nogil


cdef class Stream(PageSource):
    cdef readonly uint64_t size
    cdef readonly size_t page_size
    cdef uint64_t inverse  # of the page size, for `divide`
    cdef object fetch
    cdef uint64_t page_count
    cdef const uint8_t** pages  # NULL until fetched
    cdef const uint8_t* lowest
    cdef const uint8_t* highest
    cdef dict joined

    cdef const uint8_t* fetch_page(self, uint64_t number) except NULL with gil
    cdef int copy(self, uint64_t offset, size_t size, uint8_t* target) except -1 nogil
    # Contiguous for as long as the stream lives. A range across pages is copied once and kept,
    # so this is for short records.
    cdef const uint8_t* view(self, uint64_t offset, size_t size) except NULL


cdef class StreamWriter:
    cdef readonly size_t page_size
    cdef object sink
    cdef uint64_t pages_written
    cdef Buffer page  # never full: a full page is handed to the sink at once

    cdef int put(self, const void* data, size_t size) except -1 nogil
    # Fills with zeros up to the next multiple of `alignment` in the page, or to its end.
    cdef int align(self, size_t alignment) except -1 nogil
    cdef int next_page(self) except -1 nogil
    cdef size_t room(self) noexcept nogil
    cdef uint64_t offset(self) noexcept nogil


cdef inline const uint8_t* page_of(Stream stream, uint64_t number) except NULL nogil:
    if number < stream.page_count and stream.pages[number] != NULL:
        return stream.pages[number]
    return stream.fetch_page(number)


# The byte at `offset`, and with it the rest of its page.
cdef inline const uint8_t* byte_at(Stream stream, uint64_t offset) except NULL nogil:
    cdef uint64_t number = divide(offset, stream.inverse)
    return page_of(stream, number) + (offset - number * stream.page_size)
