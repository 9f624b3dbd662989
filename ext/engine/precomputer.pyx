"""Answers searches off the request path, past every cache: to weigh them, or for a static cache."""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport slice_of
from searchnode.native.cache.cost_model cimport SCORE_COST, cost_of
from searchnode.native.cache.result_cache cimport Answer, add_static, depth_of
from searchnode.native.cache.static_cache cimport BYTES, StaticCache
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.engine.request cimport Request
from searchnode.native.engine.responses cimport render, response_key, result_of
from searchnode.native.postings.cursor cimport Work
from searchnode.native.search.list_source cimport ListSource
from searchnode.native.search.top_k cimport document_of
from searchnode.native.store.pages cimport PageReader


@cython.final
cdef class Precomputer:
    """`read` takes a prepared request, and the other methods are about that one. For one thread."""

    cdef Evaluator evaluator
    cdef Request request

    def __init__(self, PageReader reader not None):
        self.evaluator = Evaluator(ListSource(reader))

    def read(self, Request request not None):
        """Returns the key of its answer."""
        self.request = request
        self.evaluator.parse(request)
        return self.evaluator.key(request)

    @property
    def blocks_read(self):
        """By the last evaluation."""
        return self.evaluator.executor.context.work.blocks

    def weigh(self):
        """The lists that it opens, as `explain` has them; its work in the units of the cost model,
        for finding matches and for scoring them; and the numbers of the documents on its page."""
        cdef const Work* work = &self.evaluator.executor.context.work
        self.evaluator.source.notes = lists = []
        cdef Answer answer = self.answer()
        self.evaluator.source.notes = None
        cdef const uint64_t* hits = <const uint64_t*><const char*>answer.content
        page = [document_of(hits[i]) for i in range(self.request.start, len(answer.content) // 8)]
        return lists, cost_of(work) - SCORE_COST * work.scores, SCORE_COST * work.scores, page

    def add_to(self, StaticCache cache not None, bint is_result):
        """Returns whether there was room. A result is the answer with its response."""
        if cache.find(slice_of(self.read(self.request))) != NULL:
            return True
        cdef Answer answer = self.answer()
        if not add_static(cache, answer, is_result):
            return False
        if not is_result or not answer.content:
            return True
        cdef bytes key = response_key(answer, self.request)
        cdef bytes response = render(result_of(answer, self.request, True, None, self.evaluator))
        cdef uint8_t* value = cache.add(slice_of(key), BYTES, len(response))
        if value != NULL:
            memcpy(value, <const char*>response, len(response))
        return value != NULL

    cdef Answer answer(self):
        self.evaluator.executor.finish()
        self.evaluator.parse(self.request)
        cdef bytes key = self.evaluator.key(self.request)
        self.evaluator.look_up(self.request)
        cdef Answer answer = self.evaluator.answer(self.request, depth_of(self.request))
        answer.key = key
        return answer
