# A cursor over a stretch of ids, as a disjunction needs it.

from libc.stdint cimport uint32_t

from searchnode.native.postings.cursor cimport Cursor


# No posting from `first` to `last` has a higher bound. Mostly 0 if there is none.
cdef int bound_between(Cursor* cursor, uint32_t first, uint32_t last) except -1 nogil
# Makes a batch of the first ids from `first` to `last`, and returns how many. Leaves out chunks and
# words whose bounds are not above `useless_bound`.
cdef int take_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t* ids
) except -1 nogil
