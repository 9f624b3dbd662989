"""Looks up a query's terms."""

cimport cython
from libc.stdint cimport UINT32_MAX, UINT64_MAX

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.postings.bm25 cimport idf
from searchnode.native.postings.lexicon cimport Lexicon, entry_block, parse_entry
from searchnode.native.postings.segments cimport SegmentView, document_frequency
from searchnode.native.search.query cimport AND, ROOT, QueryTerm, is_led_by_required
from searchnode.native.store.pages cimport READS_AT_ONCE


# A filter's term adds nothing to a score. A conjunction needs some weight, and too much is safe.
cdef float FILTER_WEIGHT = 1e-4

cdef enum:
    MAX_TRIED_TERMS = 8  # So many that have a match likely have one with the rest too.


@cython.final
cdef class TermStates:
    def __init__(self, Conjunction known not None):
        self.known = known

    def __dealloc__(self):
        release(&self.term_memory)
        release(&self.entry_memory)
        release(&self.weight_memory)
        release(&self.frequency_memory)
        release(&self.posting_memory)

    cdef int64_t look_up(self, Query query, SegmentSet segments, PageReader reader) except -1:
        cdef size_t segment, cell, i, count = query.term_count, cells = segments.count * count
        self.query, self.segments, self.reader = query, segments, reader
        self.terms = <TermInfo*>scratch(&self.term_memory, cells * sizeof(TermInfo))
        self.entries = <Block*>scratch(&self.entry_memory, cells * sizeof(Block))
        self.weights = <float*>scratch(&self.weight_memory, count * sizeof(float))
        self.frequencies = <uint64_t*>scratch(&self.frequency_memory, count * sizeof(uint64_t))
        self.postings = <int64_t*>scratch(&self.posting_memory, segments.count * sizeof(int64_t))
        for segment in range(segments.count):
            for i in range(count):
                self.entries[segment * count + i] = entry_block(
                    <Lexicon>segments.views[segment].lexicon, query.terms[i].hash
                )
        reader.look_up(self.entries, cells, 0)
        for segment in range(segments.count):
            for i in range(count):
                cell = segment * count + i
                if self.entries[cell].data != NULL and not parse_entry(
                    self.entries[cell].data, query.terms[i].text, &self.terms[cell]
                ):
                    self.entries[cell].data = NULL

        cdef bint is_possible = False
        for segment in range(segments.count):
            self.postings[segment] = 0 if self.may_match(segment) else -1
            is_possible |= self.postings[segment] == 0
        if not is_possible:
            return 0
        self.read_the_rest()
        for i in range(count):
            self.frequencies[i], self.weights[i] = 0, FILTER_WEIGHT
            for segment in range(segments.count):
                self.frequencies[i] += document_frequency(
                    &segments.views[segment], &self.terms[segment * count + i]
                )
            if query.terms[i].is_scored:
                self.weights[i] = idf(segments.collection_size, self.frequencies[i])

        cdef int64_t total = 0
        for segment in range(segments.count):
            if self.postings[segment] == 0:
                self.postings[segment] = self.count_postings(row_of(self, segment))
                total += self.postings[segment]
        return total

    cdef bint may_match(self, int segment) except -1:
        cdef Lexicon lexicon = <Lexicon>self.segments.views[segment].lexicon
        cdef size_t first = segment * self.query.term_count
        cdef const QueryTerm* term
        cdef uint64_t size, smallest
        cdef int i, known, rarest
        cdef Block block
        while self.query.nodes[<int>ROOT].kind == AND:
            known, rarest, smallest = 0, -1, UINT64_MAX
            for i in range(self.query.term_count):
                term = &self.query.terms[i]
                if term.is_required and self.entries[first + i].data != NULL:
                    if not self.terms[first + i].list.count:
                        return False
                    known += 1
                elif term.is_required:
                    if (size := lexicon.locate(term.text, term.hash, &block)) < smallest:
                        rarest, smallest = i, size
            if rarest < 0:
                return True
            if 1 < known <= MAX_TRIED_TERMS and self.reader.is_direct:
                if not self.have_a_match(segment):
                    return False
            self.read_term(first + rarest)
        return False

    cdef bint have_a_match(self, int segment) except -1:
        """Whether the required terms that are known have one."""
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef const TermInfo* row = row_of(self, segment)
        cdef const Block* entries = self.entries + segment * self.query.term_count
        cdef size_t spans = 0
        cdef int i
        for i in range(self.query.term_count):
            spans += 0 if entries[i].data == NULL else row[i].list.span_count
        self.known.reset(view, MAX_TRIED_TERMS, spans)
        for i in range(self.query.term_count):
            if self.query.terms[i].is_required and entries[i].data != NULL:
                self.known.add((<Lexicon>view.lexicon).lists, &row[i].list, 1)
        self.known.start()
        with nogil:
            return self.known.next(0) or self.known.context.deadline.was_missed

    cdef int read_term(self, size_t cell) except -1:
        cdef const QueryTerm* term = &self.query.terms[cell % self.query.term_count]
        (<Lexicon>self.segments.views[cell // self.query.term_count].lexicon).read_term(
            self.reader, term.text, term.hash, &self.terms[cell]
        )
        self.entries[cell].data = self.terms[cell].text.data
        return 0

    cdef int read_the_rest(self) except -1:
        cdef size_t cell, count = self.query.term_count, cells = self.segments.count * count
        cdef size_t waiting[READS_AT_ONCE]
        cdef Block blocks[READS_AT_ONCE]
        cdef int i, found = 0
        for cell in range(cells):
            if self.entries[cell].data == NULL:
                (<Lexicon>self.segments.views[cell // count].lexicon).locate(
                    self.query.terms[cell % count].text, self.query.terms[cell % count].hash,
                    &blocks[found],
                )
                waiting[found], found = cell, found + 1
            if found == READS_AT_ONCE or found and cell == cells - 1:
                self.reader.read(blocks, found)
                for i in range(found):
                    self.read_term(waiting[i])
                found = 0
        return 0

    cdef int64_t count_postings(self, const TermInfo* row) noexcept:
        """A term that is in the tree several times is read for each."""
        cdef int64_t shortest = UINT32_MAX, total = 0
        cdef int i
        for i in range(self.query.term_count):
            total += row[i].list.count
            if self.query.terms[i].is_required:
                shortest = min(shortest, <int64_t>row[i].list.count)
        if is_led_by_required(self.query):
            return shortest * self.query.leaf_count
        return total * self.query.leaf_count // max(self.query.term_count, 1)
