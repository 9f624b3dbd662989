"""The page reader. Python stores the pages and checks them; this side addresses them."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append, bytes_of, extend, release
from searchnode.native.base.machine cimport OVERREAD, release_pages

from searchnode.errors import DamagedIndexError


cdef uint64_t sources_made = 0


cdef class PageReader:
    cdef int read_pages(
        self, uint32_t first, const uint32_t* numbers, int count, uint32_t postings,
        const uint8_t** pages,
    ) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef class PageSource(PageReader):
    def __cinit__(self):
        global sources_made
        sources_made += 1
        self.key = sources_made << 32

    cdef int read_page(self, uint32_t number, Slice* page) except -1 nogil:
        with gil:
            raise NotImplementedError


@cython.final
cdef class Stream(PageSource):
    """Reads a stream in place, fetching each page the first time it is needed.

    `fetch(number)` returns a checked page with its padding, as a view of a mapped file that
    stays mapped for as long as `fetch` lives.
    """

    def __init__(self, fetch, uint64_t size, size_t page_size):
        self.fetch = fetch
        self.size = size
        self.page_size, self.inverse = page_size, UINT64_MAX // page_size + 1
        self.page_count = (size + page_size - 1) // page_size
        self.joined = {}
        self.pages = <const uint8_t**>calloc(self.page_count + 1, sizeof(uint8_t*))
        if self.pages == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.pages)

    def read(self, uint64_t offset, size_t size):
        data = PyBytes_FromStringAndSize(NULL, size)
        self.copy(offset, size, <uint8_t*>PyBytes_AS_STRING(data))
        return data

    def release_memory(self):
        """Stops the pages read so far from counting as this process's memory."""
        release_pages(self.lowest, self.highest)

    cdef const uint8_t* fetch_page(self, uint64_t number) except NULL with gil:
        if number >= self.page_count:
            raise DamagedIndexError(f"The index refers to page {number} of {self.page_count}.")
        cdef Slice page = bytes_of(self.fetch(number))
        if self.lowest == NULL or page.data < self.lowest:
            self.lowest = page.data
        if page.data + page.size > self.highest:
            self.highest = page.data + page.size
        self.pages[number] = page.data
        return page.data

    cdef int copy(self, uint64_t offset, size_t size, uint8_t* target) except -1 nogil:
        cdef size_t part
        if offset + size > self.size:
            with gil:
                raise DamagedIndexError(f"The index refers to byte {offset + size} of {self.size}.")
        while size:
            part = min(size, self.page_size - offset % self.page_size)
            memcpy(target, byte_at(self, offset), part)
            target += part
            offset += part
            size -= part
        return 0

    cdef const uint8_t* view(self, uint64_t offset, size_t size) except NULL:
        if offset + size <= (divide(offset, self.inverse) + 1) * self.page_size:
            return byte_at(self, offset)
        if offset not in self.joined:
            self.joined.setdefault(offset, self.read(offset, size) + bytes(OVERREAD))
        return <const uint8_t*>PyBytes_AS_STRING(self.joined[offset])

    cdef int read_page(self, uint32_t number, Slice* page) except -1 nogil:
        page.data = page_of(self, number)
        page.size = min(self.page_size, self.size - number * self.page_size)
        return 0

    cdef int read_pages(
        self, uint32_t first, const uint32_t* numbers, int count, uint32_t postings,
        const uint8_t** pages,
    ) except -1 nogil:
        cdef int i
        for i in range(count):
            pages[numbers[i]] = page_of(self, first + numbers[i])
        return 0


@cython.final
cdef class StreamWriter:
    """Hands `sink(number, page)` each page as it fills, and the last at `finish`."""

    def __init__(self, sink, size_t page_size):
        self.sink = sink
        self.page_size = page_size

    def __dealloc__(self):
        release(&self.page)

    def write(self, bytes data):
        self.put(<const char*>data, len(data))

    def finish(self):
        """Returns the stream's size."""
        size = self.offset()
        if self.page.size:
            self.next_page()
        return size

    cdef int put(self, const void* data, size_t size) except -1 nogil:
        cdef size_t part
        while size:
            part = min(size, self.room())
            append(&self.page, data, part)
            data = <const uint8_t*>data + part
            size -= part
            if not self.room():
                self.next_page()
        return 0

    cdef int align(self, size_t alignment) except -1 nogil:
        cdef size_t padding = min((alignment - self.page.size % alignment) % alignment, self.room())
        memset(extend(&self.page, padding), 0, padding)
        return 0 if self.room() else self.next_page()

    cdef int next_page(self) except -1 nogil:
        with gil:
            self.sink(self.pages_written, self.page.data[:self.page.size])
        self.pages_written += 1
        self.page.size = 0
        return 0

    cdef size_t room(self) noexcept nogil:
        return self.page_size - self.page.size

    cdef uint64_t offset(self) noexcept nogil:
        return self.pages_written * self.page_size + self.page.size
