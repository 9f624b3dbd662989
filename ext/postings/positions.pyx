"""The writer and reader of positions."""

cimport cython

from searchnode.native.base.buffer cimport append, append_byte, extend, release, scratch
from searchnode.native.base.machine cimport (
    bit_width, load64, packed_value, prefetch, trailing_zeros,
)
from searchnode.native.postings.codecs cimport pack
from searchnode.native.simd.dispatch cimport simd
from searchnode.native.store.pages cimport bytes_at, open_extent


cdef enum:
    TABLE_ENTRY = 5
    PREFETCHED_LINES = 6  # of a group, or its gaps would be asked for only once its marks are in


@cython.final
cdef class PositionWriter:
    def __init__(self, ListFormat format not None, StreamWriter stream not None):
        self.format = format
        self.stream = stream

    def __dealloc__(self):
        release(&self.group_starts)
        release(&self.gaps)
        release(&self.marks)

    cdef int add(self, const uint32_t* positions, uint32_t count) except -1 nogil:
        cdef uint64_t group_start
        cdef uint32_t i
        if self.waiting == self.format.chunk_size:
            self.close_group()
            group_start = self.stream.offset() - self.start
            append(&self.group_starts, &group_start, TABLE_ENTRY)
        cdef uint32_t* gaps = <uint32_t*>extend(&self.gaps, 4ULL * count)
        for i in range(count):
            gaps[i] = positions[i] - positions[i - 1] - 1 if i else positions[0]
            self.all_bits |= gaps[i]
        cdef size_t last = self.gaps.size // 4 - 1
        while self.marks.size <= last // 8:
            append_byte(&self.marks, 0)
        self.marks.data[last // 8] |= 1 << last % 8
        self.waiting += 1
        return 0

    cdef uint64_t finish(self) except? 0 nogil:
        self.close_group()
        self.stream.put(self.group_starts.data, self.group_starts.size)
        self.group_starts.size = 0
        cdef uint64_t size = self.stream.offset() - self.start
        self.start += size
        return size

    cdef int close_group(self) except -1 nogil:
        """Packed in place: a gap never takes more room than it had."""
        cdef uint8_t width = bit_width(self.all_bits)
        cdef uint8_t* gaps = self.gaps.data
        self.stream.put(&width, 1)
        self.stream.put(self.marks.data, self.marks.size)
        self.stream.put(gaps, pack(<uint32_t*>gaps, self.gaps.size // 4, width, gaps) - gaps)
        self.waiting = self.gaps.size = self.marks.size = self.all_bits = 0
        return 0


@cython.no_gc
cdef class PositionReader:
    def __init__(self, ListFormat format not None, Stream stream not None, PageReader reader):
        self.format, self.stream, self.reader = format, stream, reader
        self.entry_size = TABLE_ENTRY

    def __dealloc__(self):
        release(&self.groups.copy)
        release(&self.table.copy)
        release(&self.joined)
        release(&self.positions)

    @cython.final
    cdef void open(self, uint64_t start, uint64_t size, uint32_t postings) noexcept nogil:
        open_extent(&self.groups, self.stream, start, start + size)
        open_extent(&self.table, self.stream, start, start + size)
        self.table_start = start + size
        self.table_start -= <uint64_t>self.entry_size * ((postings - 1) // self.format.chunk_size)
        self.postings = postings
        self.group = -1

    cdef const uint32_t* read(self, uint32_t rank, uint32_t* count) except NULL nogil:
        cdef uint32_t group = rank // self.format.chunk_size, postings
        cdef Slice code
        cdef size_t line
        cdef uint32_t place = rank - group * self.format.chunk_size
        if <int>group != self.group:
            code = self.group_bytes(group)
            for line in range(1, min(code.size // 64 + 2, <size_t>PREFETCHED_LINES)):
                prefetch(code.data + 64 * line)
            self.marks = code.data + 1
            postings = min(<uint32_t>self.format.chunk_size, self.postings - (rank - place))
            self.gaps = self.marks + simd.select_bit(self.marks, postings - 1) // 8 + 1
            self.width, self.group = (self.marks - 1)[0], group
        cdef size_t start = simd.select_bit(self.marks, place - 1) + 1 if place else 0, end = start
        cdef uint64_t marks
        while not (marks := load64(self.marks + end // 8) >> end % 8):
            end += 64 - end % 8
        count[0] = end + trailing_zeros(marks) + 1 - start
        cdef uint32_t* positions = <uint32_t*>scratch(&self.positions, 4ULL * count[0])
        cdef uint32_t i, position = <uint32_t>-1
        for i in range(count[0]):
            positions[i] = position = position + packed_value(self.gaps, self.width, start + i) + 1
        return positions

    @cython.final
    cdef inline uint64_t group_start(self, uint32_t group) except? 0 nogil:
        if <uint64_t>group * self.format.chunk_size >= self.postings:
            return self.table_start
        if not group:
            return self.groups.start
        cdef uint64_t entry = self.table_start + <uint64_t>self.entry_size * (group - 1)
        entry = load64(bytes_at(self.reader, &self.table, entry, TABLE_ENTRY, &self.joined))
        return self.groups.start + (entry & (1ULL << 8 * TABLE_ENTRY) - 1)

    @cython.final
    cdef Slice group_bytes(self, uint32_t group) except * nogil:
        cdef uint64_t start = self.group_start(group), size = self.group_start(group + 1) - start
        return Slice(bytes_at(self.reader, &self.groups, start, size, &self.joined), size)
