"""Puts a segment's lists and pairs in a static cache."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport Buffer, Slice, release, scratch
from searchnode.native.cache.static_cache cimport (
    COPIED, PAIRED, PAIRED_RAW, PARTED, WRITTEN, StaticCache, aligned, pair_key,
)
from searchnode.native.postings.codecs cimport raw_codec
from searchnode.native.postings.cursor cimport BATCH_ROOM, Cursor, read_frequencies, whole_span
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.postings.lists cimport BITMAP, SHORT, ListInfo, parse_descriptor
from searchnode.native.postings.segments cimport SegmentView, bare_view
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.context cimport Context
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.store.pages cimport PageReader
from searchnode.native.store.streams cimport StreamWriter


cdef enum:
    SPAN_SIZE = 32768

# The bitmap of a term in fewer than one of so many documents is held as chunks, in half the room
# or less.
SPARSE = 16


cdef bint is_sparse(Lexicon lexicon, postings) except -1:
    return postings * SPARSE < lexicon.format.documents


@cython.final
cdef class Draft:
    """A list that is being written."""

    cdef ListWriter writer
    cdef dict spans
    cdef bint is_raw
    cdef Buffer descriptor
    cdef ListInfo list

    def __init__(self, Lexicon lexicon, bint is_raw, bint is_pair, expected):
        self.spans, self.is_raw = {}, is_raw
        self.writer = ListWriter(lexicon.format, StreamWriter(self.spans.__setitem__, SPAN_SIZE))
        self.writer.is_pair = is_pair
        if is_raw:
            self.writer.codec = raw_codec()
        self.writer.begin(0 if is_raw or is_sparse(lexicon, expected) else expected)

    def __dealloc__(self):
        release(&self.descriptor)

    cdef size_t finish(self) except? 0:
        """Returns the room that `place` needs."""
        if not self.writer.count:
            return 0
        scratch(&self.descriptor, 0)
        self.writer.finish(&self.descriptor)
        self.writer.blocks.finish()
        parse_descriptor(Slice(self.descriptor.data, self.descriptor.size), &self.list)
        cdef size_t spans = sum([len(span) for span in self.spans.values()])
        return aligned(self.descriptor.size) + self.list.span_count * sizeof(uint8_t*) + spans

    cdef ListInfo place(self, uint8_t* memory) except *:
        """Lays out the descriptor, the addresses of the spans, and the spans."""
        cdef bytes span
        cdef ListInfo list = self.list
        memcpy(memory, self.descriptor.data, self.descriptor.size)
        list.data = memory + (self.list.data - self.descriptor.data)
        memory += aligned(self.descriptor.size)
        list.is_raw, list.held_spans = self.is_raw, <const uint8_t**>memory
        memory += list.span_count * sizeof(uint8_t*)
        for number in range(list.span_count):
            span = self.spans[number]
            list.held_spans[number] = <uint8_t*>memcpy(memory, <const char*>span, len(span))
            memory += len(span)
        return list


@cython.final
cdef class StaticWriter:
    """Terms are known by their numbers. A method that adds returns whether there was room.

    What is held already is not added again. Deleted documents stay in, as in any list.
    """

    cdef Lexicon lexicon
    cdef PageReader reader
    cdef StaticCache cache
    cdef bint is_raw
    cdef Conjunction matches, own
    cdef Context context
    cdef TermInfo term
    cdef uint32_t frequencies[2][BATCH_ROOM]

    def __init__(
        self, Lexicon lexicon not None, PageReader reader not None, StaticCache cache not None,
        bint is_raw,
    ):
        self.lexicon, self.reader, self.cache, self.is_raw = lexicon, reader, cache, is_raw
        self.context.reader = <void*>reader
        self.matches, self.own = Conjunction(), Conjunction()
        self.matches.context = self.own.context = &self.context

    @property
    def blocks_read(self):
        return self.context.work.blocks

    def count_both(self, a, b):
        self.reader.finish()
        self.matches.open_terms(self.lexicon, (a, b))
        return self.matches.visit_all(NULL)

    def add_list(self, uint32_t term):
        if not self.lacks(term):
            return True
        cdef const ListInfo* list = &self.term.list
        if self.is_raw or (list.kind == BITMAP and is_sparse(self.lexicon, list.count)):
            return self.add_part(term, None)
        return self.add_copy(term)

    def add_pair(self, uint32_t a, uint32_t b):
        """The documents that hold both terms, with the frequencies of both."""
        if self.cache.find_number(pair_key(a, b)) != NULL:
            return True
        cdef Draft both = Draft(self.lexicon, self.is_raw, True, 0)
        cdef int side, count
        cdef const uint32_t* ids = self.matches.ids
        self.reader.finish()
        self.matches.open_terms(self.lexicon, (min(a, b), max(a, b)))
        while count := self.matches.next(0):
            for side in range(2):
                read_frequencies(self.cursor(side), ids, count, self.frequencies[side])
            both.writer.add_pairs(ids, self.frequencies[0], self.frequencies[1], count)
        cdef size_t size = both.finish()
        cdef uint8_t* value = self.cache.add_number(
            pair_key(a, b), PAIRED_RAW if self.is_raw else PAIRED, size
        )
        if value != NULL and size:
            both.place(value)
        return value != NULL

    def add_integrated(self, uint32_t a, uint32_t b):
        """The pair, and for each term that is not yet held, the rest of its list."""
        return self.add_pair(a, b) and all(
            [not self.lacks(term) or self.add_part(term, other) for term, other in ((a, b), (b, a))]
        )

    cdef bint lacks(self, uint32_t term) except -1:
        """The lexicon holds a short list itself."""
        self.reader.finish()
        self.lexicon.term(self.reader, term, &self.term)
        return self.term.list.kind != SHORT and self.cache.find_number(term) == NULL

    cdef Cursor* cursor(self, int side) noexcept:
        return &self.matches.clauses[side].cursor

    cdef bint add_copy(self, uint32_t term) except -1:
        self.matches.open_terms(self.lexicon, (term,))
        cdef Cursor* cursor = self.cursor(0)
        cdef uint32_t number, count = cursor.list.span_count
        cdef size_t size = count * sizeof(uint8_t*)
        cdef Slice span
        if self.cache.used + cursor.list.extent * 3 // 4 > self.cache.limit:
            return False  # Without reading it. The rest may be padding, which is not copied.
        for number in range(count):
            size += whole_span(cursor, number).size
        cdef const uint8_t** spans = <const uint8_t**>self.cache.add_number(term, COPIED, size)
        if spans == NULL:
            return False
        cdef uint8_t* memory = <uint8_t*>(spans + count)
        for number in range(count):
            span = whole_span(cursor, number)
            spans[number] = <uint8_t*>memcpy(memory, span.data, span.size)
            memory += span.size
        return True

    cdef bint add_part(self, uint32_t term, partner) except -1:
        """The postings that the term's pair with its partner lacks; all, without a partner."""
        cdef ListInfo both
        memset(&both, 0, sizeof(both))
        if partner is not None:
            self.cache.find_pair(term, partner, &both)
        cdef Draft only = self.write_without(term, &both)
        cdef size_t size = only.finish()
        cdef int parts = (size != 0) + (both.count != 0)
        cdef ListInfo* lists = <ListInfo*>self.cache.add_number(
            term, PARTED if parts == 2 else WRITTEN, aligned(parts * sizeof(ListInfo)) + size
        )
        if lists == NULL:
            return False
        lists[parts - 1] = both
        if size:
            lists[0] = only.place(<uint8_t*>(lists + parts))
        return True

    cdef Draft write_without(self, uint32_t term, const ListInfo* both):
        cdef uint32_t* ids = self.own.ids
        cdef SegmentView view = bare_view(self.lexicon)
        cdef int i, kept, count, place = 0, shared = 0
        if both.count:
            self.matches.reset(&view, 1, 0)
            self.matches.add(None, both, 1)
            self.matches.start()
            shared = self.matches.next(0)
        self.own.open_terms(self.lexicon, (term,))
        postings = self.own.clauses[0].cursor.list.count - both.count
        only = Draft(self.lexicon, self.is_raw, False, postings)
        while count := self.own.next(0):
            kept = 0
            for i in range(count):
                if place == shared or ids[i] != self.matches.ids[place]:
                    ids[kept] = ids[i]
                    kept += 1
                elif (place := place + 1) == shared:
                    place, shared = 0, self.matches.next(0)
            ids[kept] = NO_DOCUMENT
            if kept:
                read_frequencies(&self.own.clauses[0].cursor, ids, kept, self.frequencies[0])
                only.writer.add_all(ids, self.frequencies[0], kept)
        return only
