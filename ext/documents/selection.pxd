# The parts of a stored document that some names lead to. `paths` and `weights` are Paths, of
# searchnode/index/schema/paths.py.

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.documents.json cimport Pace


cdef class TextReader:
    cdef Pace pace
    cdef Buffer text  # the one at hand, as `decode_string` leaves it
    cdef bint is_done  # It wants no more.

    cdef int take_text(self) except -1
    # Takes the strings that are searched, but for the id.
    cdef int read_searched(self, Slice value, object weights, int weight, bytes id) except -1
    # Takes those that the paths lead to, or a number. Returns whether they lead anywhere.
    cdef bint read_named(self, Slice value, object paths) except -1


# Only what the paths lead to, nested as it was and ordered by their numbers; or else None.
cdef bytes selected(Slice value, object paths, Pace pace)
