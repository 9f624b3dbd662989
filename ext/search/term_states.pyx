"""Looks up a query's terms."""

cimport cython
from libc.stdint cimport UINT32_MAX, UINT64_MAX
from libc.string cimport memset

from searchnode.native.base.buffer cimport Slice, release, scratch
from searchnode.native.base.deadline cimport is_late
from searchnode.native.postings.bm25 cimport idf
from searchnode.native.postings.lexicon cimport (
    Lexicon, entry_block, list_to_read, parse_entry, spans_of,
)
from searchnode.native.postings.lists cimport start_of
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.postings.term_filter cimport may_have
from searchnode.native.search.query cimport AND, ROOT, QueryTerm, is_led_by_required
from searchnode.native.store.pages cimport READS_AT_ONCE, block_of


# A filter's term adds nothing to a score. A conjunction needs some weight, and too much is safe.
cdef float FILTER_WEIGHT = 1e-4

cdef enum:
    MAX_TRIED_TERMS = 8  # So many that have a match likely have one with the rest too.
    SAMPLED_SPANS = 8


cdef float missing_spans(const ListInfo* list, Stream lists, PageReader reader) noexcept:
    cdef Block blocks[SAMPLED_SPANS]
    cdef uint64_t span
    cdef int i, count = 0, sampled = min(list.span_count, <unsigned int>SAMPLED_SPANS)
    if not sampled or list.bytes != NULL:
        return 0
    for i in range(sampled):
        span = (2 * i + 1) * <uint64_t>list.span_count // (2 * sampled)
        blocks[count] = block_of(lists, (list.first_block + span) * lists.block_size, 1)
        if not span:
            blocks[count].offset = start_of(list, lists.block_size)
        count += reader.region_of(&blocks[count]) == NULL
    return <float>reader.count_missing(blocks, count) * list.span_count / sampled


@cython.final
cdef class TermStates:
    def __init__(self, ListSource source not None, Conjunction known not None):
        self.source, self.known = source, known

    def __dealloc__(self):
        release(&self.term_memory)
        release(&self.entry_memory)
        release(&self.weight_memory)
        release(&self.frequency_memory)
        release(&self.posting_memory)

    cdef int64_t look_up(self, Query query, SegmentSet segments) except -1:
        cdef size_t segment, i, count = query.term_count, cells = segments.count * count
        self.query, self.segments, self.reader = query, segments, self.source.reader
        self.terms = <TermInfo*>scratch(&self.term_memory, cells * sizeof(TermInfo))
        self.entries = <Block*>scratch(&self.entry_memory, (cells + 1) * (sizeof(Block) + 1))
        self.is_known = <uint8_t*>(self.entries + cells + 1)
        self.weights = <float*>scratch(&self.weight_memory, count * sizeof(float))
        self.frequencies = <uint64_t*>scratch(&self.frequency_memory, count * sizeof(uint64_t))
        self.postings = <int64_t*>scratch(&self.posting_memory, segments.count * sizeof(int64_t))
        self.terms_read, self.is_weighed = 0, False
        if not self.apply_filters():
            return 0
        self.find_cached()
        cdef bint is_possible = False
        for segment in range(segments.count):
            if self.postings[segment] == 0 and not self.may_match(segment):
                self.postings[segment] = -1
            is_possible |= self.postings[segment] == 0
        if not is_possible or not self.read_the_rest():
            memset(self.postings, -1, segments.count * sizeof(int64_t))
            return 0
        for i in range(count):
            self.frequencies[i], self.weights[i] = 0, FILTER_WEIGHT
            for segment in range(segments.count):
                self.frequencies[i] += self.terms[segment * count + i].list.count
            if self.given_frequencies is not None:
                self.frequencies[i] = self.given_frequencies.get(
                    query.terms[i].text.data[:query.terms[i].text.size], self.frequencies[i]
                )
            if query.terms[i].is_scored:
                self.weights[i] = idf(segments.collection_size, self.frequencies[i])

        cdef int64_t total = 0
        self.is_weighed = True
        for segment in range(segments.count):
            if self.postings[segment] == 0:
                self.postings[segment] = self.count_postings(row_of(self, segment))
                total += self.postings[segment]
        return total

    cdef bint apply_filters(self) noexcept:
        """Whether some segment may have every required term."""
        cdef size_t segment, i, count = self.query.term_count
        cdef const QueryTerm* term
        cdef bint is_possible = False
        cdef Slice filter
        for segment in range(self.segments.count):
            filter = (<Lexicon>self.segments.views[segment].lexicon).filter
            self.postings[segment] = 0 if self.query.nodes[<int>ROOT].kind == AND else -1
            for i in range(count):
                term = &self.query.terms[i]
                self.is_known[segment * count + i] = not may_have(filter, term.hash)
                if self.is_known[segment * count + i]:
                    memset(&self.terms[segment * count + i], 0, sizeof(TermInfo))
                    self.postings[segment] |= -<int64_t>term.is_required
            is_possible |= self.postings[segment] == 0
        return is_possible

    cdef void find_cached(self) noexcept:
        cdef size_t segment, i, cell, count = self.query.term_count
        cdef Block* entry = self.entries
        for segment in range(self.segments.count):
            for i in range(count):
                entry[0] = entry_block(
                    <Lexicon>self.segments.views[segment].lexicon, self.query.terms[i].hash
                )
                entry += not self.is_known[segment * count + i]
        self.reader.look_up(self.entries, entry - self.entries, 0)
        entry = self.entries
        for segment in range(self.segments.count):
            for i in range(count):
                cell = segment * count + i
                if not self.is_known[cell]:
                    self.is_known[cell] = entry.data != NULL and parse_entry(
                        entry.data, self.query.terms[i].text, &self.terms[cell]
                    )
                    entry += 1

    cdef bint may_match(self, int segment) except -1:
        cdef Lexicon lexicon = <Lexicon>self.segments.views[segment].lexicon
        cdef size_t first = segment * self.query.term_count
        cdef const QueryTerm* term
        cdef uint64_t size, smallest
        cdef int i, known, rarest
        cdef Block block
        while True:
            if self.query.required_count > 1 and not self.source.choose_stand_ins(
                self.query, &self.segments.views[segment], self.terms + first,
                self.is_known + first, self.known,
            ):
                return False
            known, rarest, smallest = 0, -1, UINT64_MAX
            for i in range(self.query.term_count):
                term = &self.query.terms[i]
                if term.is_required and self.is_known[first + i]:
                    if not self.terms[first + i].list.count:
                        return False
                    known += 1
                elif term.is_required:
                    if (size := lexicon.locate(term.text, term.hash, &block)) < smallest:
                        rarest, smallest = i, size
            if rarest < 0:
                return True
            if self.is_too_late():
                return False
            if 1 < known <= MAX_TRIED_TERMS and self.reader.is_direct:
                if not self.have_a_match(segment, smallest):
                    return False
            self.read_term(first + rarest)

    cdef bint have_a_match(self, int segment, uint64_t next_size) except -1:
        """Whether the required terms that are known have one. It leaves out lists that would take
        reads, unless they are shorter than the next unknown term's."""
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef const TermInfo* row = row_of(self, segment)
        cdef const uint8_t* is_known = self.is_known + segment * self.query.term_count
        cdef Stream lists = (<Lexicon>view.lexicon).lists
        cdef const ListInfo* list
        cdef size_t spans = 0
        cdef int i
        for i in range(self.query.term_count):
            spans += spans_of(row + i, 1) if is_known[i] else 0
        self.known.reset(view, MAX_TRIED_TERMS, spans)
        for i in range(self.query.term_count):
            if not (self.query.terms[i].is_required and is_known[i]):
                continue
            list = list_to_read(&row[i])
            if list.source != NULL or list.extent <= next_size or not missing_spans(
                list, lists, self.reader
            ):
                self.known.add(lists, list, 1)
        if self.known.clause_count < 2:
            return True
        self.known.start()
        with nogil:
            return self.known.next(0) or self.known.context.deadline.was_missed

    cdef int read_term(self, size_t cell) except -1:
        cdef const QueryTerm* term = &self.query.terms[cell % self.query.term_count]
        (<Lexicon>self.segments.views[cell // self.query.term_count].lexicon).read_term(
            self.reader, term.text, term.hash, &self.terms[cell]
        )
        self.is_known[cell] = True
        self.terms_read += 1
        return 0

    cdef bint read_the_rest(self) except -1:
        """Whether there was time."""
        cdef size_t cell, count = self.query.term_count, cells = self.segments.count * count
        cdef size_t waiting[READS_AT_ONCE]
        cdef Block blocks[READS_AT_ONCE]
        cdef int i, found = 0
        for cell in range(cells):
            if not self.is_known[cell]:
                (<Lexicon>self.segments.views[cell // count].lexicon).locate(
                    self.query.terms[cell % count].text, self.query.terms[cell % count].hash,
                    &blocks[found],
                )
                waiting[found], found = cell, found + 1
            if found == READS_AT_ONCE or found and cell == cells - 1:
                if self.is_too_late():
                    return False
                self.reader.read(blocks, found)
                for i in range(found):
                    self.read_term(waiting[i])
                found = 0
        return True

    cdef bint is_too_late(self) noexcept:
        """A query's first reads are made whatever the time, as a short one is run whole."""
        return self.terms_read >= READS_AT_ONCE and is_late(&self.known.context.deadline)

    cdef int64_t count_postings(self, const TermInfo* row) noexcept:
        """A term that is in the tree several times is read for each."""
        cdef int64_t shortest = UINT32_MAX, total = 0
        cdef int i
        for i in range(self.query.term_count):
            total += row[i].list.count
            if self.query.terms[i].is_required:
                shortest = min(shortest, <int64_t>list_to_read(&row[i]).count)
        if self.query.has_words:
            return total
        if is_led_by_required(self.query):
            return shortest * self.query.leaf_count
        return total * self.query.leaf_count // max(self.query.term_count, 1)
