# What a page shows of each stored document: its fields, a snippet and highlights.

from searchnode.native.base.budget cimport Budget
from searchnode.native.documents.highlighter cimport Highlighter
from searchnode.native.documents.json cimport Pace


cdef class Page:
    cdef Budget budget
    cdef Pace pace
    cdef bint as_json  # Fields stay the JSON that they came in, for a response to copy.
    cdef bint has_fields
    cdef object paths  # to those; None is all

    cdef Highlighter highlighter  # or None
    cdef bint has_snippets
    cdef object weights, snippet_paths
    cdef dict highlight_paths  # by name; or None
    cdef size_t highlight_bytes

    # `snapshot` is a Snapshot, and `given` has the search's options.
    cdef int add_marks(self, snapshot, dict given, list terms) except -1
    # None, if the time ends before it has its fields. `json` is None if documents are not stored.
    cpdef hit(self, str id, float score, bytes json)
    cdef int mark(self, hit, bytes id, bytes json) except -1


cdef Page page_for(snapshot, names, bint as_json, Budget budget)
