"""Reads and writes columns."""

cimport cython
from libc.stdint cimport UINT32_MAX
from libc.string cimport memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.base.machine cimport bit_width, packed_value, prefetch
from searchnode.native.postings.codecs cimport pack, packed_size
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.simd.dispatch cimport simd
from searchnode.native.store.blocks cimport block_at, block_with

from searchnode.errors import StorageError


cdef enum:
    # Looking up a facet's terms anew took an eighth of its search. Kept, they take under 50 KB.
    MAX_KEPT_TERMS = 512
    LONGEST_KEPT_TERM = 48
    VALUES_AHEAD = 512

cdef uint8_t[16] NO_VALUES


@cython.final
cdef class Column:
    def __init__(self, uint32_t first_term, uint32_t end_term, Blocks blocks, bytes held=None):
        self.first_term, self.end_term, self.blocks, self.held = first_term, end_term, blocks, held
        if held is not None:
            self.data = held
        if end_term - first_term <= MAX_KEPT_TERMS:
            self.terms = [None] * (end_term - first_term)

    cdef bytes term(self, TermWalk walk, uint32_t value):
        if self.terms is not None and self.terms[value] is not None:
            return self.terms[value]
        walk.seek(self.first_term + value)
        term = walk.term.text.data[:walk.term.text.size]
        if self.terms is not None and len(term) <= LONGEST_KEPT_TERM:
            self.terms[value] = term
        return term


cdef class Columns:
    """`columns` are by prefix."""

    def __init__(self, dict columns not None):
        self.columns = columns

    @property
    def size(self):
        """Of those that are held in memory."""
        return sum([len((<Column>each).held or b"") for each in list(self.columns.values())])

    cdef ColumnReader open(self, bytes prefix, PageReader reader, Budget budget):
        return ColumnReader(self.columns.get(prefix) or Column(0, 0, None), reader)


cdef inline uint32_t end_of(ColumnReader reader, int64_t place) noexcept nogil:
    return packed_value(reader.ends, reader.end_width, place) if place >= 0 else 0


@cython.final
@cython.no_gc
cdef class ColumnReader:
    def __init__(self, Column column not None, PageReader reader not None):
        self.column, self.reader = column, reader
        if column.blocks is None:
            self.count, self.values = UINT32_MAX, NO_VALUES

    def __dealloc__(self):
        release(&self.copy)

    cdef void expect(self, const uint32_t* ids, size_t count) noexcept nogil:
        self.expected, self.expected_end, self.next_ahead, self.ahead_count = ids, ids + count, 0, 0

    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) except -1 nogil:
        cdef uint8_t marks[BATCH_ROOM]
        cdef uint32_t value, place, size = high - low if high > low else 0
        cdef int i
        self.expect(ids, count)
        for i in range(count):
            if ids[i] - self.first >= self.count:
                self.load(ids[i])
            place = ids[i] - self.first
            if not self.end_width:
                marks[i] = packed_value(self.values, self.value_width, place) - 1 - low < size
                continue
            marks[i] = False
            for value in range(end_of(self, <int64_t>place - 1), end_of(self, place)):
                marks[i] |= packed_value(self.values, self.value_width, value) - low < size
        return simd.keep_marked(ids, marks, count)

    cdef int count_values(
        self, const uint32_t* ids, size_t count, uint32_t* counts
    ) except -1 nogil:
        cdef const uint32_t* end = ids + count
        cdef const uint8_t* values
        cdef uint32_t value, place, first, documents
        cdef int width
        self.expect(ids, count)
        while ids < end:
            if ids[0] - self.first >= self.count:
                self.load(ids[0])
            values, width, first, documents = self.values, self.value_width, self.first, self.count
            while ids < end and (place := ids[0] - first) < documents:
                ids += 1
                if not self.end_width:
                    counts[packed_value(values, width, place)] += 1
                    continue
                for value in range(end_of(self, <int64_t>place - 1), end_of(self, place)):
                    counts[packed_value(values, width, value) + 1] += 1
        return 0

    cdef int64_t extreme(self, uint32_t id, bint is_highest) except -1 nogil:
        if id - self.first >= self.count:
            self.load(id)
        if not self.end_width:
            return packed_value(self.values, self.value_width, id - self.first)
        cdef uint32_t start = end_of(self, <int64_t>id - self.first - 1)
        cdef uint32_t end = end_of(self, id - self.first)
        if start == end:
            return 0
        return packed_value(self.values, self.value_width, end - 1 if is_highest else start) + 1

    cdef int64_t count_from(
        self, const uint32_t* ids, size_t count, bint is_descending, uint64_t bound
    ) except -1 nogil:
        cdef const uint8_t* values
        cdef uint32_t place, first, documents
        cdef size_t i = 0
        cdef int width
        while i < count:
            if ids[i] - self.first >= self.count:
                self.load(ids[i])
            if self.end_width:
                break
            values, width, first, documents = self.values, self.value_width, self.first, self.count
            while i < count and (place := ids[i] - first) < documents:
                if sort_key(packed_value(values, width, place), is_descending) < bound:
                    return i
                i += 1
        return i

    cdef int load(self, uint32_t id) except -1 nogil:
        cdef const uint32_t* firsts = self.column.blocks.firsts
        cdef uint32_t number
        cdef Block block
        if self.next_ahead == self.ahead_count and self.column.held is None:
            self.look_ahead(id)
        block.data, number = NULL, self.ahead_numbers[self.next_ahead % BLOCKS_AHEAD]
        if self.next_ahead < self.ahead_count and firsts[number] <= id < firsts[number + 1]:
            block.data, self.next_ahead = self.ahead[self.next_ahead].data, self.next_ahead + 1
        else:
            number, self.next_ahead = block_with(self.column.blocks, id), self.ahead_count
        self.count = 0
        if self.column.held is not None:
            block.data = self.column.data + self.column.blocks.starts[number]
        elif block.data == NULL:
            block = block_at(self.column.blocks, number)
            block.high = self.column.blocks.stream.size
            self.reader.fetch_into(&block, &self.copy)
        self.first, self.count = firsts[number], firsts[number + 1] - firsts[number]
        self.value_width, self.end_width, self.ends = block.data[0], block.data[1], block.data + 2
        self.values = self.ends + packed_size(self.count, self.end_width)
        return 0

    cdef void look_ahead(self, uint32_t id) noexcept nogil:
        """Matches are mostly far apart, and each block and value is a miss of the processor's
        cache. Asked for together, they overlap."""
        cdef const uint32_t* firsts = self.column.blocks.firsts
        cdef const uint32_t* wanted = NULL
        cdef uint32_t number
        cdef int i, count = 0
        while self.expected < self.expected_end and count < BLOCKS_AHEAD:
            if self.expected[0] >= id:
                wanted = wanted if count else self.expected
                number = block_with(self.column.blocks, self.expected[0])
                self.ahead_numbers[count] = number
                self.ahead[count], id = block_at(self.column.blocks, number), firsts[number + 1]
                count += 1
            self.expected += 1
        self.next_ahead, self.ahead_count = 0, count
        if not count:
            return
        self.reader.look_up(self.ahead, count, 0)
        cdef const uint32_t* end = min(self.expected_end, wanted + VALUES_AHEAD)
        cdef size_t width = bit_width(self.column.end_term - self.column.first_term)  # most likely
        cdef const uint8_t* data
        for i in range(count):
            data, number = self.ahead[i].data, self.ahead_numbers[i]
            prefetch(data)
            while wanted < end and wanted[0] < firsts[number + 1]:
                if data != NULL:
                    prefetch(data + 2 + (wanted[0] - firsts[number]) * width // 8)
                wanted += 1


@cython.final
cdef class ColumnWriter:
    """It takes eight bytes for each value of the one field, and four for each document."""

    def __init__(self, uint32_t documents):
        self.documents = documents

    def __dealloc__(self):
        release(&self.ids)
        release(&self.value_ends)

    cdef int add(self, const uint32_t* ids, int count) except -1 nogil:
        return append(&self.ids, ids, 4 * count)

    cdef int end_value(self) except -1 nogil:
        cdef uint32_t end = self.ids.size // 4
        if self.ids.size // 4 > UINT32_MAX:
            with gil:
                raise StorageError(f"A field has at most {UINT32_MAX:,} values in one segment.")
        return append(&self.value_ends, &end, 4)

    cdef int write(self, BlockWriter blocks) except -1 nogil:
        cdef Buffer memory = Buffer(NULL, 0, 0), block = memory
        cdef const uint32_t* ids = <const uint32_t*>self.ids.data
        cdef uint32_t* starts
        cdef uint32_t* values
        cdef uint32_t id, value, place, first = 0, count = self.ids.size // 4
        cdef size_t most = blocks.stream.block_size // 4
        try:
            starts = <uint32_t*>scratch(&memory, 4ULL * (self.documents + 1) + self.ids.size)
            values = starts + self.documents + 1
            memset(starts, 0, 4ULL * (self.documents + 1))
            for place in range(count):
                starts[ids[place]] += 1
            # Each becomes its document's end, and moves back to its start as the values go in.
            for id in range(self.documents):
                starts[id + 1] += starts[id]
            value = self.value_ends.size // 4
            while count:
                count -= 1
                while value and (<const uint32_t*>self.value_ends.data)[value - 1] > count:
                    value -= 1
                starts[ids[count]] -= 1
                values[starts[ids[count]]] = value
            for id in range(1, self.documents + 1):
                if id == self.documents or max(id - first, starts[id] - starts[first]) >= most:
                    write_block(blocks, starts + first, id - first, values, &block)
                    first = id
        finally:
            release(&memory)
            release(&block)
        with gil:
            return blocks.finish()


cdef int write_block(
    BlockWriter blocks, const uint32_t* starts, uint32_t documents, const uint32_t* values,
    Buffer* memory,
) except -1 nogil:
    cdef uint32_t i, all_bits = 0, count = starts[documents] - starts[0]
    cdef uint32_t* numbers = <uint32_t*>scratch(memory, 4ULL * max(documents, count))
    cdef uint8_t[2] widths = [0, 0]
    for i in range(documents):
        numbers[i] = starts[i + 1] - starts[0]
        if starts[i + 1] - starts[i] > 1:
            widths[1] = bit_width(count)
    if widths[1]:
        values += starts[0]
    else:
        for i in range(documents):
            numbers[i] = values[starts[i]] + 1 if starts[i + 1] > starts[i] else 0
        values, count = numbers, documents
    for i in range(count):
        all_bits |= values[i]
    widths[0] = bit_width(all_bits)
    blocks.stream.put(widths, 2)
    cdef uint8_t* packed = <uint8_t*>numbers  # In place: a value never takes more than it had.
    if widths[1]:
        blocks.stream.put(packed, pack(numbers, documents, widths[1], packed) - packed)
    blocks.stream.put(packed, pack(values, count, widths[0], packed) - packed)
    return blocks.end_block(documents)
