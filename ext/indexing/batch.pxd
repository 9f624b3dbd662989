# The terms of some documents, in a form that can be inverted without the GIL.

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.indexing.tokenizer cimport Tokenizer


cdef class DocumentBatch:
    cdef Tokenizer tokenizer
    cdef Buffer terms  # a run for each string, then VALUE_END; DOCUMENT_END after each document
    cdef Buffer draft
    cdef int weight

    # Takes every string in the value. From version 2 of the analysis on it takes the numbers too,
    # which add nothing to the length.
    cpdef int add_text(self, object value, int weight) except -1
    # The same for a text field's own terms, which start with `words`. Each string is also one
    # term, which starts with `wholes`.
    cpdef int add_field(self, object value, int weight, bytes words, bytes wholes) except -1

    cdef int add_value(self, object value) except -1
    cdef int set_weight(self, int weight) except -1
