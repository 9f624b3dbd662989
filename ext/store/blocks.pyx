"""Readers and writers of blocks of records."""

cimport cython

from searchnode.native.base.buffer cimport append, bytes_of, release
from searchnode.native.base.machine cimport load32, load64, prefetch


@cython.final
cdef class Blocks:
    """`index` starts at a multiple of eight bytes."""

    def __init__(self, Stream stream, index):
        cdef const uint8_t* start = bytes_of(index).data
        self.stream, self.index_memory, self.count = stream, index, load64(start)
        self.starts = <const uint64_t*>start + 1
        self.firsts = <const uint32_t*>(self.starts + self.count + 1)
        self.index_end = <const uint8_t*>(self.firsts + self.count + 1)


@cython.final
cdef class BlockWriter:
    def __init__(self, StreamWriter stream not None, StreamWriter index not None):
        self.stream, self.index = stream, index
        self.end_block(0)

    def __dealloc__(self):
        release(&self.starts)
        release(&self.firsts)

    cdef int end_block(self, uint32_t records) except -1 nogil:
        cdef uint64_t end = self.stream.offset()
        self.records += records
        append(&self.starts, &end, sizeof(end))
        return append(&self.firsts, &self.records, sizeof(self.records))

    cdef uint64_t block_size(self) noexcept nogil:
        return self.stream.offset() - load64(self.starts.data + self.starts.size - 8)

    cpdef int finish(self) except -1:
        cdef uint64_t count = self.starts.size // 8 - 1
        self.index.put(&count, sizeof(count))
        self.index.put(self.starts.data, self.starts.size)
        return self.index.put(self.firsts.data, self.firsts.size)


cdef class Records:
    """A block has its records, and then where each ends."""

    def __init__(self, Blocks blocks not None):
        self.blocks, self.count = blocks, blocks.firsts[blocks.count]

    def read(self, PageReader reader not None, uint32_t number):
        cdef Buffer memory = Buffer(NULL, 0, 0)
        cdef Slice record
        if number >= self.count:
            raise IndexError(f"There is no record {number} among {self.count}.")
        try:
            record = self.get(reader, number, &memory)
            return record.data[:record.size]
        finally:
            release(&memory)
            reader.let_go()

    cdef uint64_t locate(self, uint32_t number, Block* block) noexcept nogil:
        """Both counts: of the block's records before this one, and of those from it on."""
        cdef uint32_t found = block_with(self.blocks, number)
        cdef const uint32_t* first = self.blocks.firsts + found
        block[0] = block_at(self.blocks, found)
        return <uint64_t>(first[1] - number) << 32 | (number - first[0])

    cdef void expect(self, const Block* block, uint64_t place) noexcept nogil:
        prefetch(block.data + block.size - 4 * (place >> 32))

    cdef Slice take(
        self, PageReader reader, const Block* block, uint64_t place, Buffer* memory
    ) except * nogil:
        cdef const uint8_t* end = block.data + block.size - 4 * (place >> 32)
        cdef uint32_t start = load32(end - 4) if <uint32_t>place else 0
        return Slice(block.data + start, load32(end) - start)

    @cython.final
    cdef Slice get(self, PageReader reader, uint32_t number, Buffer* memory) except * nogil:
        cdef Block block
        cdef uint64_t place = self.locate(number, &block)
        reader.fetch(&block, 1, 0)
        return self.take(reader, &block, place, memory)


@cython.final
cdef class RecordWriter:
    def __init__(self, BlockWriter blocks not None):
        self.blocks = blocks

    def __dealloc__(self):
        release(&self.ends)

    def add_all(self, records):
        cdef StreamWriter stream = self.blocks.stream
        cdef Slice record
        cdef uint32_t end
        for each in records:
            record = bytes_of(each)
            if self.blocks.block_size() + self.ends.size + record.size > stream.block_size:
                self.end_block()
            stream.put(record.data, record.size)
            end = self.blocks.block_size()
            append(&self.ends, &end, sizeof(end))

    def finish(self):
        self.end_block()
        self.blocks.finish()

    cdef int end_block(self) except -1:
        if self.ends.size:
            self.blocks.stream.put(self.ends.data, self.ends.size)
            self.blocks.end_block(self.ends.size // 4)
        self.ends.size = 0
        return 0
