# A list that the integrated cache holds as two: the postings that its term shares with a partner,
# and the others. The functions are those of cursor.pxd.

from libc.stdint cimport uint32_t

from searchnode.native.postings.cursor cimport BATCH_ROOM, Cursor, Storage
from searchnode.native.postings.lists cimport ListInfo


cdef struct Part:
    Cursor cursor
    # While the union leads: the ids that are taken from the part but not yet handed on.
    uint32_t ids[BATCH_ROOM]
    int place
    uint32_t first_untaken  # or NO_DOCUMENT

cdef struct UnionCursor:
    Part parts[2]


# `parts` are on a shelf. Returns an id beyond which no posting lies.
cdef uint32_t open_union(
    UnionCursor* cursor, const ListInfo* parts, Storage storage
) except? 0 nogil
cdef void rewind_union(UnionCursor* cursor) noexcept nogil
cdef int keep_in_union(UnionCursor* cursor, uint32_t* ids, int count) except -1 nogil
cdef int read_union_frequencies(
    UnionCursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil
# Writes the next ids, `most` at most, and returns how many. May leave out those whose bounds are
# not above `useless_bound`.
cdef int take_from_union(
    UnionCursor* cursor, int useless_bound, uint32_t* ids, int most
) except -1 nogil
