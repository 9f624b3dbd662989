# The one parser. People type words, "a phrase", -word and a OR b. Whatever is none of these is
# words, so no text is a syntax error.

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.indexing.tokenizer cimport Tokenizer
from searchnode.native.search.query cimport Kind, Query


cdef class Parser:
    cdef Query query  # the outcome
    cdef Tokenizer tokenizer
    cdef Buffer parts

    # With `is_any`, one of the words and phrases is enough. A filter is a term, or a range as
    # query.pxd has it.
    cdef int parse(
        self, str text, Tokenizer tokenizer, bint is_any, tuple filters, bint has_positions
    ) except -1

    cdef int split(self, str text) except -1
    cdef int add(self, Kind kind, int parent, str text, bint is_scored) except -1
    cdef int check_size(self) except -1
