"""Reads the segments of format 1, whose lists are as they are now, and nothing else is.

Terms, ids and documents are records end to end, with a stream of where each ends. The first two
start with their key, and have a hash table. Columns are not stored, and so are built in memory.
"""

cimport cython
from libc.stdint cimport UINT16_MAX, int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer, Slice, append, read_varint, release, scratch
from searchnode.native.base.hash_table cimport following, has_tag, home_of, number_in
from searchnode.native.base.machine cimport OVERREAD, compare_bytes, hash_bytes, load64, prefetch
from searchnode.native.postings.codecs cimport DECODED_ROOM
from searchnode.native.postings.columns cimport Column, ColumnReader, ColumnWriter, Columns
from searchnode.native.postings.id_ranges cimport ListReader
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk
from searchnode.native.postings.lists cimport ListInfo, parse_descriptor, start_of
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.simd.dispatch cimport MAX_CHUNK, simd
from searchnode.native.store.blocks cimport BlockWriter, Blocks
from searchnode.native.store.ids cimport Ids
from searchnode.native.store.pages cimport (
    Block, Extent, PageReader, block_of, bytes_at, open_extent,
)
from searchnode.native.store.streams cimport Stream, StreamWriter

import threading

from searchnode.errors import DamagedIndexError


# A step of building a column takes about a millisecond.
POSTINGS_A_STEP = 200_000

cdef enum:
    POSTINGS_A_LIST = 50  # Opening one takes as long.
    COLUMN_BLOCK = 16384


@cython.final
@cython.no_gc
cdef class Access:
    """One thread's, to some records. What it returns is valid until its next call."""

    cdef PageReader reader
    cdef Extent data, ends, table
    cdef Buffer joined

    def __init__(self, PageReader reader, Stream data, Stream ends, Stream table):
        self.reader = reader
        open_extent(&self.data, data, 0, data.size)
        open_extent(&self.ends, ends, 0, ends.size)
        if table is not None:
            open_extent(&self.table, table, 0, table.size)

    def __dealloc__(self):
        release(&self.data.copy)
        release(&self.ends.copy)
        release(&self.table.copy)
        release(&self.joined)

    cdef uint64_t number_at(self, Extent* extent, uint64_t place) except? 0:
        return load64(bytes_at(self.reader, extent, 8 * place, 8, &self.joined))

    cdef Slice record(self, uint32_t number) except *:
        cdef uint64_t start = self.number_at(&self.ends, number - 1) if number else 0
        cdef uint64_t size = self.number_at(&self.ends, number) - start
        return Slice(bytes_at(self.reader, &self.data, start, size, &self.joined), size)

    cdef int64_t look_up(self, Slice key) except -2:
        cdef uint64_t hash = hash_bytes(key.data, key.size), capacity = self.table.end // 8
        cdef uint64_t slot, place = home_of(hash, capacity)
        cdef Slice found
        while slot := self.number_at(&self.table, place):
            if has_tag(slot, hash):
                found = key_of(self.record(number_in(slot)))
                if not compare_bytes(found.data, found.size, key.data, key.size):
                    return number_in(slot)
            place = following(place, capacity)
        return -1


cdef inline Slice key_of(Slice record) noexcept nogil:
    cdef size_t size = read_varint(&record.data)
    return Slice(record.data, size)


@cython.final
cdef class Format1Records(Ids):
    """Ids; or, without a table, documents."""

    cdef Stream data, ends

    def __init__(self, Stream data not None, Stream ends not None, Stream table=None):
        self.data, self.ends, self.table, self.count = data, ends, table, ends.size // 8

    cdef uint64_t locate(self, uint32_t number, Block* block) noexcept nogil:
        cdef uint64_t start = 8ULL * number // self.ends.block_size * self.ends.block_size
        block[0] = block_of(self.ends, start, min(self.ends.block_size, self.ends.size - start))
        return number

    cdef void expect(self, const Block* block, uint64_t place) noexcept nogil:
        prefetch(block.data + (8 * place - block.offset))

    cdef Slice take(
        self, PageReader reader, const Block* block, uint64_t place, Buffer* memory
    ) except * nogil:
        with gil:
            access = Access(reader, self.data, self.ends, None)
            access.ends.block = block[0]
            record = access.record(place)
            if self.table is not None:
                record = key_of(record)
            memory.size = 0
            append(memory, record.data, record.size)
        return Slice(memory.data, memory.size)

    cdef int64_t look_up(
        self, PageReader reader, Slice key, Extent* table, Buffer* memory
    ) except -2:
        return Access(reader, self.data, self.ends, self.table).look_up(key)


@cython.final
cdef class Format1Lexicon(Lexicon):
    cdef Stream data, ends, table

    def __init__(self, format, lists, positions, Stream data, Stream ends, Stream table):
        super().__init__(format, lists, positions, None, None)
        self.data, self.ends, self.table, self.term_count = data, ends, table, ends.size // 8

    cdef uint32_t first_from(self, PageReader reader, bytes text) except? 0:
        cdef TermWalk walk = self.walk(reader)
        cdef uint32_t low = 0, high = self.term_count
        while low < high:
            walk.seek((low + high) // 2)
            if compare_bytes(walk.term.text.data, walk.term.text.size, text, len(text)) < 0:
                low = walk.term.number + 1
            else:
                high = walk.term.number
        return low

    cdef uint64_t locate(self, Slice text, uint64_t hash, Block* block) noexcept:
        """Its reads go through the cache, one after another. A long word is likely a rare one."""
        block[0] = block_of(self.table, 0, 0)
        block.data = text.data
        return UINT16_MAX // (text.size + 1)

    cdef TermWalk walk(self, PageReader reader):
        cdef Format1Walk walk = Format1Walk.__new__(Format1Walk)
        walk.lexicon, walk.reader = self, reader
        walk.access = Access(reader, self.data, self.ends, self.table)
        return walk

    cdef PositionReader position_reader(self, PageReader reader):
        return Format1Positions(self.format, self.positions, reader)


@cython.final
@cython.no_gc
cdef class Format1Walk(TermWalk):
    cdef Access access

    cdef int seek(self, uint32_t number) except -1:
        cdef Slice record = self.access.record(number)
        cdef ListInfo* list = &self.term.list
        self.term.number, self.term.text = number, key_of(record)
        cdef const uint8_t* at = self.term.text.data + self.term.text.size
        if self.lexicon.positions is not None:
            self.term.positions_start = read_varint(&at)
            self.term.positions_size = read_varint(&at)
        self.term.descriptor = Slice(at, record.data + record.size - at)
        parse_descriptor(self.term.descriptor, list)
        cdef uint64_t end, block_size = self.lexicon.lists.block_size
        if list.span_count > 1:  # Its size leaves out the padding between spans.
            end = min(block_size * (list.first_block + list.span_count), self.lexicon.lists.size)
            list.extent = end - start_of(list, block_size)
        return 0

    cdef bint skip_to(self, Slice text) except -1:
        cdef uint32_t number = self.lexicon.first_from(self.reader, text.data[:text.size])
        if number < self.lexicon.term_count:
            self.seek(number)
        return number < self.lexicon.term_count

    cdef int find(self, Slice text, uint64_t hash) except -1:
        cdef int64_t number = self.access.look_up(text)
        self.term.list.count = self.term.descriptor.size = 0
        return self.seek(number) if number >= 0 else 0


@cython.final
@cython.no_gc
cdef class Format1Positions(PositionReader):
    """A group is its postings' counts as one code, then all their gaps in codes of MAX_CHUNK."""

    cdef Buffer decoded_gaps
    cdef const uint8_t* end  # of the group's code; `gaps` is where those start that are not decoded
    cdef uint32_t decoded, total
    cdef uint32_t ends[DECODED_ROOM]  # of each posting's positions

    def __init__(self, format, stream, reader):
        super().__init__(format, stream, reader)
        self.entry_size = 8

    def __dealloc__(self):
        release(&self.decoded_gaps)

    cdef const uint32_t* read(self, uint32_t rank, uint32_t* count) except NULL nogil:
        cdef uint32_t place = rank % self.format.chunk_size
        if <int>(rank // self.format.chunk_size) != self.group:
            self.open_group(rank // self.format.chunk_size)
        cdef uint32_t start = self.ends[place - 1] if place else 0
        count[0] = self.ends[place] - start
        cdef uint32_t* gaps = <uint32_t*>self.decoded_gaps.data
        while self.decoded < self.ends[place]:
            self.decode(min(self.total - self.decoded, <uint32_t>MAX_CHUNK), gaps + self.decoded)
            self.decoded += MAX_CHUNK
        cdef uint32_t* positions = <uint32_t*>scratch(&self.positions, 4ULL * count[0])
        cdef uint32_t i, position = <uint32_t>-1
        for i in range(count[0]):
            positions[i] = position = position + gaps[start + i] + 1
        return positions

    cdef int open_group(self, uint32_t group) except -1 nogil:
        cdef Slice code = self.group_bytes(group)
        cdef uint32_t chunk_size = self.format.chunk_size
        cdef uint32_t postings = min(chunk_size, self.postings - group * chunk_size)
        self.gaps, self.end = code.data, code.data + code.size
        self.decode(postings, self.ends)
        simd.sum_gaps(self.ends, postings, 0)
        self.total, self.decoded, self.group = self.ends[postings - 1], 0, group
        scratch(&self.decoded_gaps, 4ULL * (self.total + DECODED_ROOM))
        return 0

    cdef int decode(self, int count, uint32_t* values) except -1 nogil:
        self.gaps = self.format.codec.decode(self.gaps, self.end, count, values)
        if self.gaps == NULL:
            with gil:
                raise DamagedIndexError("A term's positions are malformed.")
        return 0


@cython.final
cdef class ColumnDraft:
    cdef ListReader list
    cdef ColumnWriter writer
    cdef uint32_t first_term, next_term, end_term

    def __init__(self, Lexicon lexicon, bytes prefix, PageReader reader):
        self.list, self.writer = ListReader(lexicon, reader), ColumnWriter(lexicon.format.documents)
        self.next_term = self.first_term = lexicon.first_from(reader, prefix)
        self.end_term = lexicon.first_from(reader, prefix + b"\xff")  # No UTF-8 has that byte.

    cdef Column build_some(self):
        """None until it is complete."""
        cdef int count, work = 0, most = POSTINGS_A_STEP
        while work < most and self.next_term < self.end_term:
            self.list.open(self.next_term)
            with nogil:
                while count := self.list.next():
                    self.writer.add(self.list.ids, count)
                    work += count
            self.writer.end_value()
            self.next_term, work = self.next_term + 1, work + POSTINGS_A_LIST
        if self.next_term < self.end_term:
            return None
        parts = {}, {}
        stream, index = [StreamWriter(each.__setitem__, COLUMN_BLOCK) for each in parts]
        cdef BlockWriter blocks = BlockWriter(stream, index)
        with nogil:
            self.writer.write(blocks)
        stream.finish()
        index.finish()
        held, index = [b"".join([*each.values(), bytes(OVERREAD)]) for each in parts]
        return Column(self.first_term, self.end_term, Blocks(None, index), held)


@cython.final
cdef class Format1Columns(Columns):
    """Each is built when it is first asked for, and then kept."""

    cdef Lexicon lexicon
    cdef dict drafts
    cdef object building  # a lock
    cdef object __weakref__

    def __init__(self, Lexicon lexicon not None):
        self.lexicon, self.columns = lexicon, {}
        self.after_fork()

    def after_fork(self):
        self.building, self.drafts = threading.Lock(), {}

    cdef ColumnReader open(self, bytes prefix, PageReader reader, Budget budget):
        while prefix not in self.columns:
            if not reader.may_wait:
                raise BlockingIOError
            if self.building.acquire(timeout=0.005):
                try:
                    self.build_some(prefix, reader)
                finally:
                    self.building.release()
            if prefix not in self.columns:
                budget.pause()
        return ColumnReader(self.columns[prefix], reader)

    cdef int build_some(self, bytes prefix, PageReader reader) except -1:
        """After an error the draft is dropped."""
        if prefix in self.columns:
            return 0
        cdef ColumnDraft draft = self.drafts.pop(prefix, None) or ColumnDraft(
            self.lexicon, prefix, PageReader(reader.is_direct, reader.counters, True)
        )
        if (column := draft.build_some()) is None:
            self.drafts[prefix] = draft
        else:
            self.columns[prefix] = column
        return 0
