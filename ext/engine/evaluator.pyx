"""Evaluates a query over every segment."""

cimport cython
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memset

from searchnode.native.store.block_cache cimport Reader
from searchnode.native.postings.bm25 cimport idf
from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.cache.cost_model cimport cost_of
from searchnode.native.postings.cursor cimport Work
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.search.query cimport QueryTerm
from searchnode.native.store.records cimport KeyedRecords
from searchnode.native.cache.reports cimport report
from searchnode.native.postings.segments cimport SegmentView, holders_of


cdef uint32_t ABSENT = UINT32_MAX


@cython.final
cdef class Evaluator:
    def __init__(self, BlockCache cache not None):
        self.cache = cache
        self.query = Query()
        self.planner = Planner(cache)
        self.matches = Conjunction(cache)
        self.top = TopK()

    def __dealloc__(self):
        release(&self.term_memory)
        release(&self.match_memory)
        release(&self.weight_memory)

    cdef int64_t look_up(self, SegmentSet segments) except -1:
        cdef int segment, i, count = self.query.count
        cdef size_t cells = segments.count * count
        self.terms = <TermInfo*>scratch(&self.term_memory, cells * sizeof(TermInfo))
        self.may_match = <bint*>scratch(&self.match_memory, segments.count * sizeof(bint))
        self.weights = <float*>scratch(&self.weight_memory, count * sizeof(float))
        if not self.guess(segments):
            return 0

        cdef const QueryTerm* wanted
        cdef TermInfo* term
        cdef uint64_t holders
        for i in range(count):
            wanted = &self.query.terms[i]
            holders = 0
            for segment in range(segments.count):
                term = &self.terms[segment * count + i]
                if term.number != ABSENT and (<Lexicon>segments.views[segment].lexicon).look_up(
                    wanted.text, wanted.hash, term
                ):
                    holders += holders_of(&segments.views[segment], term)
                else:
                    self.may_match[segment] = False
            self.weights[i] = idf(segments.collection_size, holders)

        cdef int64_t postings = 0, shortest
        for segment in range(segments.count):
            if self.may_match[segment]:
                shortest = UINT32_MAX
                for i in range(count):
                    shortest = min(shortest, self.terms[segment * count + i].list.count)
                postings += shortest * count
        return postings

    cdef bint guess(self, SegmentSet segments) except -1:
        """Whether some segment seems to have every term. Asks memory for the terms' records."""
        cdef int segment, i, count = self.query.count
        cdef bint is_possible = False
        cdef KeyedRecords records
        cdef TermInfo* row
        for segment in range(segments.count):
            records = (<Lexicon>segments.views[segment].lexicon).terms
            for i in range(count):
                records.prefetch_slot(self.query.terms[i].hash)
        for segment in range(segments.count):
            records = (<Lexicon>segments.views[segment].lexicon).terms
            row = self.terms + segment * count
            self.may_match[segment] = count > 0
            for i in range(count):
                row[i].number = <uint32_t>records.guess(self.query.terms[i].hash)
                if row[i].number == ABSENT:
                    self.may_match[segment] = False
                else:
                    records.prefetch_extent(row[i].number)
            is_possible |= self.may_match[segment]
        if not is_possible:
            return False
        for segment in range(segments.count):
            records = (<Lexicon>segments.views[segment].lexicon).terms
            row = self.terms + segment * count
            for i in range(count):
                if row[i].number != ABSENT:
                    records.prefetch_record(row[i].number)
        return True

    cdef int run(
        self, SegmentSet segments, int depth, bint counts_all, Projections projections
    ) except -1 nogil:
        cdef Reader reader
        self.reset(depth, counts_all)
        self.cache.enter(&reader)
        try:
            self.run_segments(segments, projections)
        finally:
            self.cache.leave(&reader)
        self.top.sort()
        return 0

    cdef int reset(self, int depth, bint counts_all) except -1 nogil:
        memset(&self.matches.work, 0, sizeof(Work))
        self.planner.reset()
        return self.top.reset(depth, counts_all)

    cdef int run_segments(self, SegmentSet segments, Projections projections) except -1 nogil:
        cdef const SegmentView* view
        cdef TermInfo* terms
        cdef uint64_t cost_before, total_before
        cdef int segment, count = self.query.count
        for segment in range(segments.count):
            if not self.may_match[segment]:
                continue
            view = &segments.views[segment]
            terms = self.terms + segment * count
            cost_before, total_before = cost_of(&self.matches.work), self.top.total
            self.planner.use_shelf(view, terms, count)
            if self.planner.plan(
                self.matches, view, segments.norms, terms, self.weights, count, projections
            ):
                self.top.collect(self.matches, view.base)
                self.planner.note_reads(self.matches)
            report(
                self.planner,
                self.matches,
                view,
                terms,
                cost_of(&self.matches.work) - cost_before,
                self.top.total - total_before,
                projections,
            )
        return 0
