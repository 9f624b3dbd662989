"""The writer and reader of positions."""

cimport cython

from searchnode.native.base.buffer cimport append, append_varint, extend, release, scratch
from searchnode.native.postings.codecs cimport LONGEST_CODE
from searchnode.native.simd.dispatch cimport simd

from searchnode.errors import DamagedIndexError


@cython.final
cdef class PositionWriter:
    def __init__(self, ListFormat format not None, StreamWriter stream not None):
        self.format = format
        self.stream = stream

    def __dealloc__(self):
        release(&self.group_starts)
        release(&self.gaps)

    cdef int add(self, const uint32_t* positions, uint32_t count) except -1 nogil:
        cdef uint64_t group_start
        cdef uint32_t i
        if self.waiting == self.format.chunk_size:
            self.close_group()
            group_start = self.stream.offset() - self.start
            append(&self.group_starts, &group_start, sizeof(group_start))
        cdef uint32_t* gaps = <uint32_t*>extend(&self.gaps, 4ULL * count)
        gaps[0] = positions[0]
        for i in range(1, count):
            gaps[i] = positions[i] - positions[i - 1] - 1
        self.counts[self.waiting] = count - 1
        self.waiting += 1
        return 0

    cdef int finish(self, Buffer* entry) except -1 nogil:
        self.close_group()
        self.stream.put(self.group_starts.data, self.group_starts.size)
        self.group_starts.size = 0
        append_varint(entry, self.start)
        append_varint(entry, self.stream.offset() - self.start)
        self.start = self.stream.offset()
        return 0

    cdef int close_group(self) except -1 nogil:
        cdef size_t done = 0, total = self.gaps.size // 4
        self.put_code(self.counts, self.waiting)
        while done < total:
            self.put_code(<uint32_t*>self.gaps.data + done, min(total - done, <size_t>MAX_CHUNK))
            done += MAX_CHUNK
        self.waiting = self.gaps.size = 0
        return 0

    cdef int put_code(self, const uint32_t* values, int count) except -1 nogil:
        cdef uint8_t code[LONGEST_CODE]
        return self.stream.put(code, self.format.codec.encode(values, count, code) - code)


cdef int check(const uint8_t* decoded_to) except -1 nogil:
    if decoded_to == NULL:
        with gil:
            raise DamagedIndexError("A term's positions are malformed.")
    return 0


@cython.final
cdef class PositionReader:
    def __init__(self, ListFormat format not None, Stream stream not None):
        self.format = format
        self.stream = stream

    def __dealloc__(self):
        release(&self.code)
        release(&self.gaps)
        release(&self.positions)

    cdef void open(self, uint64_t start, uint64_t size, uint32_t postings) noexcept nogil:
        self.start = start
        self.table = start + size - 8ULL * ((postings - 1) // self.format.chunk_size)
        self.postings = postings
        self.group = -1

    cdef const uint32_t* read(self, uint32_t rank, uint32_t* count) except NULL nogil:
        cdef uint32_t place = rank % self.format.chunk_size
        if <int>(rank // self.format.chunk_size) != self.group:
            self.open_group(rank // self.format.chunk_size)
        cdef uint32_t start = self.ends[place - 1] if place else 0
        count[0] = self.ends[place] - start
        cdef uint32_t* gaps = <uint32_t*>self.gaps.data
        while self.decoded < self.ends[place]:
            self.at = self.format.codec.decode(
                self.at,
                self.code.data + self.code.size,
                min(self.total - self.decoded, <uint32_t>MAX_CHUNK),
                gaps + self.decoded,
            )
            check(self.at)
            self.decoded += MAX_CHUNK
        cdef uint32_t* positions = <uint32_t*>scratch(&self.positions, 4ULL * count[0])
        cdef uint32_t i, position = <uint32_t>-1
        for i in range(count[0]):
            positions[i] = position = position + gaps[start + i] + 1
        return positions

    cdef uint64_t group_start(self, uint32_t group) except? 0 nogil:
        cdef uint64_t offset = 0
        if <uint64_t>group * self.format.chunk_size >= self.postings:
            return self.table
        if group:
            self.stream.copy(self.table + 8ULL * (group - 1), 8, <uint8_t*>&offset)
        return self.start + offset

    cdef int open_group(self, uint32_t group) except -1 nogil:
        """Most of a group's postings are never asked for, so gaps are decoded only as needed."""
        cdef uint64_t start = self.group_start(group), size = self.group_start(group + 1) - start
        self.stream.copy(start, size, scratch(&self.code, size))
        cdef uint32_t chunk_size = self.format.chunk_size
        cdef uint32_t postings = min(chunk_size, self.postings - group * chunk_size)
        self.at = self.format.codec.decode(
            self.code.data, self.code.data + size, postings, self.ends
        )
        check(self.at)
        simd.sum_gaps(self.ends, postings, 0)
        self.total, self.decoded, self.group = self.ends[postings - 1], 0, group
        scratch(&self.gaps, 4ULL * (self.total + DECODED_ROOM))
        return 0
