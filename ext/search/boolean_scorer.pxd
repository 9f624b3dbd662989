# The loop for any query tree.
#
# Candidates come from the conjunction of the required terms; if there are none, from the
# disjunction of the scored ones; else they are all documents. They are scored before they are
# matched against the tree, so that positions are read only for documents that could be hits.

from libc.stdint cimport int64_t, uint32_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.disjunction cimport Disjunction
from searchnode.native.search.list_union cimport ListUnion
from searchnode.native.search.matcher cimport Matcher
from searchnode.native.search.term_lists cimport TermLists
from searchnode.native.search.term_states cimport TermStates
from searchnode.native.search.top_k cimport TopK


cdef class BooleanScorer:
    cdef Conjunction required
    cdef Disjunction alternatives
    cdef ListUnion united  # in its place, unless it `is_pruning`
    cdef TermLists lists
    cdef Matcher matcher

    cdef bint is_led_by_required, is_pruning
    cdef int* scored  # the highest weight first
    cdef int scored_count, term_count
    cdef Buffer scored_memory
    cdef double best  # the sum of theirs

    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef double sums[BATCH_ROOM]
    cdef uint32_t next_id  # when every document is a candidate

    # Once for a query. Then, for each segment, the caller opens `lists`, `matcher` and `required`.
    cdef int prepare(self, TermStates states) except -1
    # As `AndScorer.rank`.
    cdef bint rank(self, TopK* top, uint32_t base) except -1 nogil
    # Counts every match, and appends its id to `matches` unless that is NULL.
    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil
    # Sets `sums` for the first ids.
    cdef int score(self, int count) except -1 nogil

    cdef float first_threshold(self, int depth, float slack) except -1 nogil
    cdef int offer_batch(self, TopK* top, int count, uint32_t base, float threshold) except -1 nogil
    cdef void start_sums(self, int count) noexcept nogil
    cdef int start(self, bint is_pruning) except -1 nogil
    cdef int next(self, float threshold) except -1 nogil
