"""Files, their streams, and the checksums of their pages."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from posix.unistd cimport close
from libc.stdint cimport UINT32_MAX, UINT64_MAX
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append, bytes_of, extend, release
from searchnode.native.base.machine cimport load32, store32
from searchnode.native.simd.dispatch cimport simd

from searchnode.errors import DamagedIndexError
from searchnode.native.base.counters import PARTS


cdef inline uint32_t checksum(
    uint64_t key, uint64_t number, const uint8_t* page, size_t size
) noexcept nogil:
    """It starts from the page's identity, so that a sound page in another's place fails too."""
    return ~simd.crc32c(~<uint32_t>(key + number), page, size)


def with_checksums(data, uint64_t key, uint64_t first_page, size_t page_size):
    """Pages of a stream, as they are stored."""
    cdef size_t size, page, total = len(data), pages = (total + page_size - 1) // page_size
    cdef bytes stored = PyBytes_FromStringAndSize(NULL, total + CHECKSUM_SIZE * pages)
    cdef const uint8_t* source = bytes_of(data).data
    cdef uint8_t* target = <uint8_t*><char*>stored
    for page in range(pages):
        size = min(page_size, total - page * page_size)
        memcpy(target, source + page * page_size, size)
        store32(target + size, checksum(key, first_page + page, target, size))
        target += size + CHECKSUM_SIZE
    return stored


@cython.final
cdef class File:
    """It owns the descriptors."""

    def __cinit__(self, path, int descriptor, int direct_descriptor):
        self.path, self.descriptor, self.direct_descriptor = path, descriptor, direct_descriptor

    def __dealloc__(self):
        close(self.descriptor)
        if self.direct_descriptor >= 0:
            close(self.direct_descriptor)


cdef class BlockSource:
    pass


cdef class Stream(BlockSource):
    """`identity` has 128 bits. `value_offsets` is an array of 64-bit numbers.

    For format 1, `is_valid(number, page)` checks a page with its trailer.
    """

    def __init__(
        self, File file not None, str name not None, str part, identity, uint64_t size,
        size_t block_size, value_offsets, size_t page_size, size_t value_pages,
        size_t trailer_size=CHECKSUM_SIZE, is_valid=None,
    ):
        self.file, self.name, self.size = file, name, size
        self.key, self.check = identity & UINT64_MAX, identity >> 64 & UINT32_MAX
        self.part, self.block_size = PARTS.index(part), block_size
        self.page_size, self.value_pages, self.trailer_size = page_size, value_pages, trailer_size
        self.offset_memory, self.is_valid = value_offsets, is_valid
        self.value_offsets = <const uint64_t*>bytes_of(value_offsets).data
        if len(value_offsets) * page_size * value_pages < size:
            raise DamagedIndexError(f"{file.path} is damaged: a part of {name} is missing.")

    cdef int verify(self, uint64_t number, const uint8_t* page, size_t size) except -1 nogil:
        if self.is_valid is None and load32(page + size) == checksum(self.key, number, page, size):
            return 0
        with gil:
            if self.is_valid is None or not self.is_valid(number, page[:size + self.trailer_size]):
                self.fail(number, f"is damaged: page {number} of {self.name} fails its checksum")
        return 0

    cdef int fail(self, uint64_t number, str fault) except -1:
        self.file.fault = self.name, number * self.page_size
        raise DamagedIndexError(f"{self.file.path} {fault}.")


@cython.final
cdef class StreamWriter:
    """Hands `sink(number, block)` each block as it fills, and the last at `finish`."""

    def __init__(self, sink, size_t block_size):
        self.sink = sink
        self.block_size = block_size

    def __dealloc__(self):
        release(&self.block)

    def write(self, bytes data):
        self.put(<const char*>data, len(data))

    def finish(self):
        """Returns the stream's size."""
        size = self.offset()
        if self.block.size:
            self.next_block()
        return size

    cdef int put(self, const void* data, size_t size) except -1 nogil:
        cdef size_t part
        while size:
            part = min(size, self.room())
            append(&self.block, data, part)
            data = <const uint8_t*>data + part
            size -= part
            if not self.room():
                self.next_block()
        return 0

    cdef int align(self, size_t alignment) except -1 nogil:
        cdef size_t padding = (alignment - self.block.size % alignment) % alignment
        padding = min(padding, self.room())
        memset(extend(&self.block, padding), 0, padding)
        return 0 if self.room() else self.next_block()

    cdef int next_block(self) except -1 nogil:
        with gil:
            self.sink(self.blocks_written, self.block.data[:self.block.size])
        self.blocks_written += 1
        self.block.size = 0
        return 0

    cdef size_t room(self) noexcept nogil:
        return self.block_size - self.block.size

    cdef uint64_t offset(self) noexcept nogil:
        return self.blocks_written * self.block_size + self.block.size
