"""Looks up a query's terms."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint32_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.postings.bm25 cimport idf
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.segments cimport document_frequency
from searchnode.native.search.query cimport AND, ROOT, Node, QueryTerm, is_led_by_required
from searchnode.native.store.records cimport KeyedRecords


cdef uint32_t ABSENT = UINT32_MAX
# A filter's term adds nothing to a score. A conjunction needs some weight, and too much is safe.
cdef float FILTER_WEIGHT = 1e-4


@cython.final
cdef class TermStates:
    def __dealloc__(self):
        release(&self.term_memory)
        release(&self.weight_memory)
        release(&self.frequency_memory)
        release(&self.posting_memory)

    cdef int64_t look_up(self, Query query, SegmentSet segments) except -1:
        cdef size_t segment, i, count = query.term_count, cells = segments.count * count
        self.query = query
        self.terms = <TermInfo*>scratch(&self.term_memory, cells * sizeof(TermInfo))
        self.weights = <float*>scratch(&self.weight_memory, count * sizeof(float))
        self.frequencies = <uint64_t*>scratch(&self.frequency_memory, count * sizeof(uint64_t))
        self.postings = <int64_t*>scratch(&self.posting_memory, segments.count * sizeof(int64_t))
        if not self.guess(segments):
            return 0

        cdef const QueryTerm* wanted
        cdef TermInfo* term
        for i in range(count):
            wanted, self.frequencies[i] = &query.terms[i], 0
            for segment in range(segments.count):
                term = &self.terms[segment * count + i]
                if term.number == ABSENT or not (<Lexicon>segments.views[segment].lexicon).confirm(
                    wanted.text, wanted.hash, term
                ):
                    memset(term, 0, sizeof(TermInfo))
                self.frequencies[i] += document_frequency(&segments.views[segment], term)
            self.weights[i] = FILTER_WEIGHT
            if wanted.is_scored:
                self.weights[i] = idf(segments.collection_size, self.frequencies[i])

        cdef int64_t total = 0
        for segment in range(segments.count):
            self.postings[segment] = self.count_postings(row_of(self, segment))
            total += max(self.postings[segment], 0)
        return total

    cdef bint guess(self, SegmentSet segments) except -1:
        """Whether some segment seems to have every required term. Asks memory for the records."""
        cdef int segment, i, count = self.query.term_count
        cdef const Node* root = &self.query.nodes[<int>ROOT]
        cdef bint is_possible = False, has_all
        cdef KeyedRecords records
        cdef TermInfo* row
        for segment in range(segments.count):
            records = (<Lexicon>segments.views[segment].lexicon).terms
            for i in range(count):
                records.prefetch_slot(self.query.terms[i].hash)
        for segment in range(segments.count):
            records = (<Lexicon>segments.views[segment].lexicon).terms
            row, has_all, self.postings[segment] = row_of(self, segment), root.kind == AND, -1
            for i in range(count):
                row[i].number = <uint32_t>records.guess(self.query.terms[i].hash)
                if row[i].number != ABSENT:
                    records.prefetch_extent(row[i].number)
                elif self.query.terms[i].is_required:
                    has_all = False
            is_possible |= has_all
        for segment in range(segments.count if is_possible else 0):
            records, row = (<Lexicon>segments.views[segment].lexicon).terms, row_of(self, segment)
            for i in range(count):
                if row[i].number != ABSENT:
                    records.prefetch_record(row[i].number)
        return is_possible

    cdef int64_t count_postings(self, const TermInfo* row) noexcept:
        """A term that is in the tree several times is read for each."""
        cdef int64_t shortest = UINT32_MAX, total = 0
        cdef int i
        for i in range(self.query.term_count):
            total += row[i].list.count
            if self.query.terms[i].is_required:
                shortest = min(shortest, <int64_t>row[i].list.count)
        if not shortest:
            return -1
        if is_led_by_required(self.query):
            return shortest * self.query.leaf_count
        return total * self.query.leaf_count // max(self.query.term_count, 1)
