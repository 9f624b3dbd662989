# Makes HTML of stored documents, with a query's terms marked. One is for one query.

from libc.stdint cimport uint32_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.documents.marks cimport Marker
from searchnode.native.documents.selection cimport TextReader


cdef struct Passage:
    uint32_t terms  # distinct ones
    uint32_t first, last  # of its marks


cdef class Highlighter(TextReader):
    cdef Marker marker
    cdef Buffer html, term_counts
    cdef bint is_snippet
    cdef size_t texts  # of this document so far

    # The text that makes the best snippet so far.
    cdef Buffer best_text, best_marks
    cdef uint32_t best_length
    cdef Passage best

    # The passage that shows best why the document is a hit. The most distinct terms win; then the
    # longer text, which says more than a title.
    cdef str snippet(self, Slice json, object weights, bytes id)
    # All the strings that the paths lead to, with commas between; or None, if they lead nowhere.
    cdef str highlight(self, Slice json, object paths)

    cdef void begin(self, bint is_snippet) noexcept
    cdef Passage best_passage(self) except *
    cdef int write_snippet(self) except -1
    cdef int write(self, Slice text, const Buffer* marks, uint32_t start, uint32_t end) except -1
    cdef int write_escaped(self, Slice text, uint32_t start, uint32_t end) except -1
