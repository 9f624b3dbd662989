# The documents of one segment that are in any of some lists and may score above a threshold, a
# batch at a time and in order.
#
# Block-max MaxScore, by windows of documents. In each, the non-essential terms are those whose
# bounds together cannot reach the threshold. Only the essential lists are read, and their documents
# probe the others.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.term_lists cimport TermLists


cdef enum:
    GROUPS = 8
    WORDS = 64 * GROUPS
    WINDOW = 64 * WORDS

cdef struct Alternative:
    int term
    float bound  # in this window
    bint is_essential


cdef class Disjunction:
    cdef TermLists terms
    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef float scores[BATCH_ROOM]  # so far
    cdef uint32_t frequencies[BATCH_ROOM]

    cdef Alternative* alternatives  # the lowest weight first
    cdef int count
    cdef Buffer memory
    cdef int batch_goal

    cdef uint32_t window_start, next_window
    cdef float non_essential_bound, total_bound
    # Mostly one list is essential. It needs no sums, and is read a batch at a time from `next_id`.
    cdef const Alternative* lead  # or NULL
    cdef uint32_t next_id
    # Several are summed for the whole window.
    cdef bint has_found
    cdef uint64_t found[WORDS]
    cdef uint64_t found_words[GROUPS]  # a bit for each of those that is not 0
    cdef Buffer touched  # the places that all lists but the last have added to, with repeats
    cdef float sums[WINDOW]  # 0 for all but the documents in `found`

    # `terms` go from the highest weight down.
    cdef int start(self, const int* terms, int count) except -1 nogil
    # As `Conjunction.next`, but deleted documents are not left out.
    cdef int next(self, float threshold) except -1 nogil
    # After `start`: fills `ids` with strong documents of the rarest terms, up to twice so many.
    cdef int take_rarest(self, int wanted) except -1 nogil

    cdef bint open_window(self, float threshold) except -1 nogil
    cdef int bound_window(self, float threshold) except -1 nogil
    cdef int first_essential(self, float threshold) noexcept nogil
    cdef float cost_from(self, int first, float floor) noexcept nogil
    cdef int take_strongest(self, int number, int wanted, uint32_t* ids) except -1 nogil
    cdef int read(self, const Alternative* each, uint32_t first, float threshold) except -1 nogil
    cdef int sum_window(
        self, const Alternative* each, float threshold, bint is_last
    ) except -1 nogil
    cdef void mark(self, uint32_t place) noexcept nogil
    cdef void mark_touched(self, float floor) noexcept nogil
    cdef int take_found(self) noexcept nogil
