# A query's distinct terms in byte order, which is the order in which their scores are summed.

from libc.stdint cimport uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.indexing.tokenizer cimport Tokenizer


cdef struct QueryTerm:
    Slice text
    uint64_t hash


cdef class Query:
    cdef QueryTerm* terms
    cdef int count
    cdef Buffer text, term_memory, key_memory

    cdef int parse(self, str text, Tokenizer tokenizer) except -1
    # The same for all texts with these terms, and for no others.
    cdef bytes key(self)


# Whether the text may be more than plain words. Raises if it is too long.
cdef bint may_have_syntax(str text) except -1
