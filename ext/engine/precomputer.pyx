"""Answers searches off the request path, past every cache: to weigh them, or to shelve them."""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.engine.answers cimport evaluate, key_of, look_up, read_query, shelve
from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.budget cimport Budget
from searchnode.native.cache.cost_model cimport SCORE_COST, cost_of
from searchnode.native.base.counters cimport Counters
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.store.policy cimport Policy
from searchnode.native.store.records cimport slice_of
from searchnode.native.engine.request cimport (
    Request, depth_of, page_key, read_request, render, result_of,
)
from searchnode.native.cache.result_cache cimport Answer
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.cache.static_cache cimport BYTES, Shelf
from searchnode.native.search.top_k cimport document_of


@cython.final
cdef class Precomputer:
    """`read` takes a Search, and the other methods are about that one. For one thread."""

    cdef SegmentSet snapshot
    cdef Evaluator evaluator
    cdef object plan, fields
    cdef Request request
    cdef Budget budget

    def __init__(self, SegmentSet snapshot not None, plan):
        self.snapshot, self.plan = snapshot, plan
        self.evaluator = Evaluator(BlockCache(Policy(0), Counters()))

    def read(self, search):
        """Returns the key of its answer."""
        self.fields, extras = search.fields, search.extras()
        q, k, offset = search.q, search.k, search.offset
        self.budget = read_request(
            &self.request, q, k, offset, self.fields, search.count, False, extras, None, 0
        )
        read_query(self.evaluator, self.snapshot, search.q, extras, self.plan)
        return key_of(self.evaluator)

    @property
    def blocks_read(self):
        """By the last evaluation."""
        return self.evaluator.matches.work.blocks

    def weigh(self):
        """The lists that it opens, as `explain` has them; its work in the units of costs.pxd, for
        finding matches and for scoring them; and the numbers of the documents on its page."""
        self.evaluator.planner.notes = lists = []
        cdef Answer answer = self.answer()
        self.evaluator.planner.notes = None
        cdef const uint64_t* hits = <const uint64_t*><const char*>answer.content
        page = [document_of(hits[i]) for i in range(self.request.start, len(answer.content) // 8)]
        scoring = SCORE_COST * self.evaluator.matches.work.scores
        return lists, cost_of(&self.evaluator.matches.work) - scoring, scoring, page

    def shelve(self, Shelf shelf not None, bint is_result):
        """Returns whether there was room. A result is the answer with its page."""
        if shelf.find(slice_of(key_of(self.evaluator))) != NULL:
            return True
        cdef Answer answer = self.answer()
        if not shelve(shelf, answer, is_result):
            return False
        if not is_result or not answer.content or answer.facets is not None:
            return True
        cdef bytes key = page_key(answer, &self.request, self.fields)
        cdef bytes page = render(result_of(answer, self.snapshot, &self.request, self.fields, True))
        cdef uint8_t* value = shelf.add(slice_of(key), BYTES, len(page))
        if value != NULL:
            memcpy(value, <const char*>page, len(page))
        return value != NULL

    cdef Answer answer(self):
        cdef Answer answer = evaluate(
            self.evaluator,
            self.snapshot,
            look_up(self.evaluator, self.snapshot),
            depth_of(&self.request),
            self.request.counts_all,
            None,
            self.budget,
        )
        answer.key = key_of(self.evaluator)
        return answer
