# Gives a query's words their forms for prefixes and typos, and finds the text fields that are
# like the whole query.

from searchnode.native.engine.request cimport Request
from searchnode.native.engine.words cimport TypedWord, Words
from searchnode.native.store.pages cimport PageReader


cdef class Expander:
    cdef Words words
    cdef Request request
    cdef PageReader reader
    cdef dict corrections  # by spelling, one that is much likelier

    # `text` is the query without its exclusions.
    cdef int expand(self, str text) except -1

    cdef int expand_word(self, TypedWord word, int edits) except -1
    cdef int find_fields(self, bytes whole, int edits, TypedWord unfinished) except -1
    cdef list similar(self, bytes start, bytes text, int edits, bint is_prefix, bint prefers_short)
    cdef bytes term_of(self, bytes spelling)
