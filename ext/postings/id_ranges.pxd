# A cursor over a range of ids, for a disjunction; and one over a whole list.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM, Cursor, Work
from searchnode.native.postings.lexicon cimport TermWalk


# No posting from `first` to `last` has a higher bound. Mostly 0 if there is none.
cdef int bound_between(Cursor* cursor, uint32_t first, uint32_t last) except -1 nogil
# Makes a batch of the first ids from `first` to `last`, and returns how many. Leaves out chunks and
# words whose bounds are not above `useless_bound`. Fewer than BATCH - MAX_CHUNK are the last.
cdef int take_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t* ids
) except -1 nogil
# The same, with each one's frequency less one.
cdef int take_postings_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t* ids,
    uint32_t* frequencies,
) except -1 nogil
# Sets a bit for each of all those ids, and returns whether there may have been any. The range is of
# whole words, or ends with the segment.
cdef bint mark_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint64_t* words
) except -1 nogil


# Reads a segment's lists from end to end, one at a time.
cdef class ListReader:
    cdef TermWalk terms
    cdef Cursor cursor
    cdef uint32_t ids[BATCH_ROOM]  # the batch
    cdef uint32_t next_id
    cdef Work work
    cdef Buffer spans

    # Its reader lets go of the last list.
    cdef int open(self, uint32_t term) except -1
    # Fills `ids` and returns how many; 0 is the end.
    cdef int next(self) except -1 nogil
