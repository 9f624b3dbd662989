# Evaluates a query that is more than plain words: a Plan of query/plan.py.
#
# Candidates come from the conjunction of the required terms, planned as for plain words; if there
# are none, from the disjunction of the scored ones. They are scored before the conditions are
# checked, so that positions are read only for documents that could be hits.

from libc.stdint cimport int64_t, uint32_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.search.matcher cimport Conditions
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.disjunction cimport Disjunction
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.segments cimport SegmentSet, SegmentView
from searchnode.native.search.term_lists cimport TermLists


cdef enum:
    SCORED_AT_ONCE = 512


cdef class LogicEvaluator:
    cdef TermLists lists
    cdef Disjunction alternatives
    cdef Conditions conditions

    cdef object plan
    cdef int term_count, required_count, scored_count
    cdef TermInfo* terms  # a row for each segment, a column for each term
    cdef float* weights
    cdef int* scored  # the highest weight first
    cdef TermInfo* required_terms  # in the segment at hand
    cdef float* required_weights
    cdef Buffer term_memory, weight_memory, scored_memory, required_memory, gathered, score_memory

    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef double sums[BATCH_ROOM]
    cdef uint32_t next_id  # when every document is a candidate

    # Returns about how many postings `run` may have to look at.
    cdef int64_t look_up(self, SegmentSet segments, plan) except -1
    # Leaves the hits and the work in `plain`, as its own `run` would. Returns the facets.
    cdef object run(
        self, Evaluator plain, SegmentSet segments, int depth, bint counts_all,
        Projections projections, Budget budget,
    )
    # A row for each of up to SCORED_AT_ONCE documents: each scored term's score, in the order of
    # the plan. It is valid until the next call.
    cdef const float* term_scores(self, SegmentSet segments, list documents) except NULL

    cdef int open_lists(self, SegmentSet segments, int segment) except -1
    cdef bint open_segment(self, SegmentSet segments, int segment, Budget budget) except -1
    cdef int run_segment(
        self, Evaluator plain, const SegmentView* view, const float* norms, bint ranks,
        bint gathers, Projections projections,
    ) except -1 nogil
    cdef int start(self, Evaluator plain, bint is_pruning) except -1 nogil
    cdef int next(self, Evaluator plain, float floor) except -1 nogil
    cdef bint rank(self, Evaluator plain, uint32_t base) except -1 nogil
    cdef int64_t visit_all(self, Evaluator plain, bint gathers) except -1 nogil
    cdef int set_hits(
        self, Evaluator plain, SegmentSet segments, list documents, Budget budget
    ) except -1
