# The lists of all of a query's terms in one segment, for asking about any batch of ids.

from libc.stdint cimport uint8_t, uint32_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM, Cursor
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.context cimport Context


cdef struct TermList:
    Cursor cursor  # not open if the segment lacks the term
    const TermInfo* info
    bint is_present
    bint is_required  # every id that is asked about is in the list
    float weight
    float bound_unit  # what one step of a bound is worth
    float best  # no posting of the list scores more


cdef class TermLists:
    cdef Context* context  # which its owner sets
    cdef TermList* lists
    cdef int count
    cdef uint32_t documents
    cdef const uint8_t* lengths
    cdef const float* norms
    cdef const float* ranks  # or NULL
    cdef float best_rank
    cdef Buffer list_memory, span_memory
    cdef uint32_t held[BATCH_ROOM]
    cdef uint32_t frequencies[BATCH_ROOM]
    cdef uint32_t places[BATCH_ROOM]
    cdef float scores[BATCH_ROOM]

    # A term that the segment lacks has a list of no postings. None is required at first.
    # Positions go by a posting's place in the term's own list, so `has_phrase` takes no stand-in.
    cdef int open(
        self, const SegmentView* segment, const TermInfo* terms, const float* weights, int count,
        bint has_phrase,
    ) except -1
    # Drops the ids that lack the term, and returns how many remain.
    cdef int keep_matching(self, int term, uint32_t* ids, int count) except -1 nogil
    # Fills `places` and `scores` for the ids that have the term, and returns how many. With
    # `is_sure`, all do.
    cdef int score(self, int term, const uint32_t* ids, int count, bint is_sure) except -1 nogil
    # Adds those to their sums.
    cdef int add_scores(
        self, int term, const uint32_t* ids, int count, bint is_sure, double* sums
    ) except -1 nogil


# Keeps the ids whose sums, with `to_come`, exceed the threshold. A threshold of 0 keeps all.
cdef int keep_promising(
    uint32_t* ids, double* sums, int count, double to_come, float threshold
) noexcept nogil
