"""The reader and writer of a segment's terms."""

cimport cython
from libc.stdint cimport uint8_t

from searchnode.native.base.buffer cimport read_varint, release
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.postings.lists cimport parse_descriptor
from searchnode.native.store.records cimport Record

from bisect import bisect_left


@cython.final
cdef class Lexicon:
    def __init__(
        self,
        ListFormat format not None,
        KeyedRecords terms not None,
        Stream blocks not None,
        Stream positions,
    ):
        self.format = format
        self.terms = terms
        self.blocks = blocks
        self.positions = positions

    cdef int term(self, uint32_t number, TermInfo* term) except -1:
        cdef Record record
        self.terms.record(number, &record)
        self.parse(number, record.key, record.value, term)
        return 0

    cdef bint look_up(self, Slice text, uint64_t hash, TermInfo* term) except -1:
        cdef Record record
        cdef int64_t number = self.terms.look_up(text, hash, &record)
        if number >= 0:
            self.parse(number, record.key, record.value, term)
        return number >= 0

    cdef bint confirm(self, Slice text, uint64_t hash, TermInfo* term) except -1:
        self.term(term.number, term)
        if compare_bytes(term.text.data, term.text.size, text.data, text.size):
            return self.look_up(text, hash, term)
        return True

    cdef uint32_t first_from(self, bytes text) except? 0:
        return bisect_left(range(self.terms.count), text, key=self.terms.key)

    cdef void parse(self, int64_t number, Slice text, Slice value, TermInfo* term) noexcept:
        cdef const uint8_t* at = value.data
        term.text = text
        term.number = number
        if self.positions is not None:
            term.positions_start = read_varint(&at)
            term.positions_size = read_varint(&at)
        parse_descriptor(Slice(at, value.data + value.size - at), &term.list)


@cython.final
cdef class LexiconWriter:
    def __init__(self, ListFormat format, KeyedRecordWriter terms not None, blocks, positions):
        self.terms = terms
        self.lists = ListWriter(format, blocks)
        self.positions = None if positions is None else PositionWriter(format, positions)

    def __dealloc__(self):
        release(&self.entry)

    def finish(self):
        self.terms.finish()

    cdef int add(
        self, uint32_t id, uint32_t frequency, const uint32_t* positions, uint32_t position_count
    ) except -1 nogil:
        if self.positions is not None:
            self.positions.add(positions, position_count)
        return self.lists.add(id, frequency)

    cdef int end_term(self, Slice text) except -1 nogil:
        if not self.lists.count:
            return 0
        self.postings += self.lists.count
        self.entry.size = 0
        if self.positions is not None:
            self.positions.finish(&self.entry)
        cdef size_t descriptor_start = self.entry.size
        self.lists.finish(&self.entry)
        self.descriptor_bytes += self.entry.size - descriptor_start
        return self.terms.put(text, Slice(self.entry.data, self.entry.size))
