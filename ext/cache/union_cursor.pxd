# A cursor over a list that the integrated cache holds as two: the postings that its term shares
# with a partner, and the others.

from libc.stdint cimport uint32_t

from searchnode.native.postings.cursor cimport BATCH_ROOM, Cursor


cdef struct Part:
    Cursor cursor
    # While the union leads: the ids that are taken from the part but not yet handed on.
    uint32_t ids[BATCH_ROOM]
    int place
    uint32_t first_untaken  # or NO_DOCUMENT


# Makes a cursor that is open on the whole list read `list.parts` instead. `parts` is room for two.
cdef int read_as_union(Cursor* cursor, Part* parts) except -1
