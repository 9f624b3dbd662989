# The documents of one segment that are in any of some lists, a batch at a time and in order.
#
# Block-max MaxScore, by windows of documents. In each, the non-essential terms are those whose
# bounds together cannot reach the threshold. Only the essential lists are read, and their documents
# probe the others.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.term_lists cimport TermLists


cdef enum:
    WORDS = 256
    WINDOW = 64 * WORDS

cdef struct Alternative:
    int term
    float bound  # in this window
    bint is_essential


cdef class Disjunction:
    cdef TermLists terms
    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef double sums[BATCH_ROOM]

    cdef Alternative* alternatives  # the lowest weight first
    cdef int count
    cdef Buffer memory
    cdef bint is_pruning
    cdef int batch_goal

    cdef uint32_t window_start, next_window
    cdef int next_word
    cdef float non_essential_bound
    cdef uint64_t found[WORDS]
    cdef Buffer touched  # the places that the lists have added to, some more than once
    cdef float partial_scores[WINDOW]  # 0 for all but the documents in `found`

    # `terms` go from the highest weight down. Unless `is_pruning`, the threshold must stay 0.
    cdef int start(self, const int* terms, int count, bint is_pruning) except -1 nogil
    # As `Conjunction.next`, but deleted documents are not left out.
    cdef int next(self, float threshold) except -1 nogil

    cdef bint open_window(self, float threshold) except -1 nogil
    cdef float bound_window(self, uint32_t last, float threshold) except -1 nogil
    cdef int read_window(self, int term, uint32_t last, float needed) except -1 nogil
    cdef bint may_pass(self, float score, float threshold) noexcept nogil
    cdef bint mark_promising(self, float threshold) noexcept nogil
    cdef int take_found(self, float threshold) noexcept nogil
