# The documents of one segment that are in any of some lists, a batch at a time and in order.
#
# Block-max MaxScore, by windows of documents. In each, the weak terms are those whose bounds
# together cannot reach the floor. Only the other lists are read; their documents probe the weak.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.base.deadline cimport Deadline
from searchnode.native.search.term_lists cimport TermLists


cdef enum:
    WORDS = 256
    WINDOW = 64 * WORDS

cdef struct Alternative:
    int term
    float bound  # in this window
    bint is_weak


cdef class Disjunction:
    cdef TermLists terms
    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef double sums[BATCH_ROOM]

    cdef Alternative* alternatives  # the lowest weight first
    cdef int count
    cdef Buffer memory
    cdef bint is_pruning
    cdef Deadline* deadline  # which its owner sets
    cdef int batch_goal

    cdef uint32_t window_start, next_window
    cdef int next_word
    cdef float weak_bound
    cdef uint64_t found[WORDS]
    cdef Buffer touched  # the places that the lists have added to, some more than once
    cdef float partial_scores[WINDOW]  # 0 for all but the documents in `found`

    # `terms` go from the highest weight down. Unless `is_pruning`, the floor must stay 0.
    cdef int start(self, const int* terms, int count, bint is_pruning) except -1 nogil
    # As `Conjunction.next`, but deleted documents are not left out.
    cdef int next(self, float floor) except -1 nogil

    cdef bint open_window(self, float floor) except -1 nogil
    cdef float bound_window(self, uint32_t last, float floor) except -1 nogil
    cdef int read_window(self, int term, uint32_t last, float needed) except -1 nogil
    cdef bint mark_promising(self, float floor) noexcept nogil
    cdef int take_found(self, float floor) noexcept nogil
