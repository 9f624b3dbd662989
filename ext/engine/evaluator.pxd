# The working memory of one query at a time: `query.parse`, `look_up`, then `run`.

from libc.stdint cimport int64_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.cache.list_chooser cimport Planner
from searchnode.native.cache.projections cimport Projections
from searchnode.native.search.query cimport Query
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.search.top_k cimport TopK


cdef class Evaluator:
    cdef BlockCache cache
    cdef Query query
    cdef Planner planner
    cdef Conjunction matches
    cdef TopK top  # the answer
    cdef object plan  # in place of `query`, if it is more than plain words; else None
    cdef object logic  # a LogicEvaluator, once one was needed

    cdef TermInfo* terms  # a row for each segment, a column for each term
    cdef bint* may_match  # for each segment
    cdef float* weights
    cdef Buffer term_memory, match_memory, weight_memory

    # Returns the most postings that `run` may have to look at: 0 if nothing can match.
    cdef int64_t look_up(self, SegmentSet segments) except -1
    # `projections` may be None.
    cdef int run(
        self, SegmentSet segments, int depth, bint counts_all, Projections projections
    ) except -1 nogil

    cdef int reset(self, int depth, bint counts_all) except -1 nogil
    cdef bint guess(self, SegmentSet segments) except -1
    cdef int run_segments(self, SegmentSet segments, Projections projections) except -1 nogil
