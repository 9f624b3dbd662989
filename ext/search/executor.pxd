# Runs a query tree over every segment: `look_up`, `run`, and `finish`. For one query at a time.

from libc.stdint cimport int64_t, uint32_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.search.and_scorer cimport AndScorer
from searchnode.native.search.boolean_scorer cimport BooleanScorer
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.context cimport Context
from searchnode.native.search.list_source cimport ListSource
from searchnode.native.search.matcher cimport Matcher
from searchnode.native.search.query cimport Query
from searchnode.native.search.sorting cimport SortCollector
from searchnode.native.search.term_lists cimport TermLists
from searchnode.native.search.term_states cimport TermStates
from searchnode.native.search.top_k cimport TopK
from searchnode.native.search.word_scorer cimport WordScorer


cdef class Executor:
    cdef ListSource source
    cdef Context context
    cdef TopK top  # the outcome
    cdef SegmentSet segments
    cdef TermStates states
    cdef Conjunction required
    cdef AndScorer and_scorer
    cdef BooleanScorer boolean_scorer
    cdef WordScorer word_scorer  # None until a query has words
    cdef Matcher matcher
    cdef TermLists lists
    cdef int scored_segment  # on which the lists are open for `score_ids`; or -1
    cdef int64_t postings
    cdef Buffer hit_memory, matches, required_terms, required_weights

    # Returns about how many postings `run` may have to look at, with or without `collects`.
    # `budget` may be None, unless `run` is to follow.
    cdef int64_t look_up(
        self, Query query, SegmentSet segments, bint collects, Budget budget
    ) except -1
    # Finds the best `depth` hits, or the first by `sort`. Unless `counts_all`, the total is exact
    # only up to `depth`. `sort` may be None, and `collectors` holds any others.
    cdef int run(
        self, int depth, bint counts_all, SortCollector sort, tuple collectors, Budget budget
    ) except -1
    # For a query whose counted words no document has all of: the most that a match has, or 0.
    cdef int most_words(self, Budget budget) except -1
    # What makes up a match's score: by the number of a term, or by a name.
    cdef dict score_parts(self, uint32_t document, Budget budget)
    # Lets go of the segments, and of all that was read.
    cdef void finish(self) noexcept

    cdef bytes run_segment(
        self, int segment, bint ranks, bint counts_all, bint collects, Budget budget
    )
    cdef bint open_lists(self, int segment, bint matches, Budget budget) except -1
    cdef bint open_required(self, int segment) except -1
    cdef int score(
        self, bint is_plain, uint32_t base, bint ranks, bint counts_all, bint collects
    ) except -1 nogil
    cdef int set_hits(self, list documents, Budget budget) except -1
    cdef bytes scores_of(self, int segment, bytes matches, Budget budget)
    cdef const double* score_ids(
        self, int segment, const uint32_t* ids, int count, Budget budget
    ) except NULL
