# Text to terms. A run of terms is their UTF-8, each followed by TERM_END.

from searchnode.native.base.buffer cimport Buffer


# Every byte of a term is above these.
cdef enum:
    DOCUMENT_END = 0
    # The next byte is how often each term counts from here on. At 0 they are values of fields.
    WEIGHT = 1
    VALUE_END = 10
    TERM_END = 32


cdef class Tokenizer:
    cdef object fold, reduce

    cdef int append_terms(self, str text, Buffer* terms) except -1
    cdef int append_folded(self, str text, Buffer* terms) except -1


cdef class DocumentBatch:
    cdef Tokenizer tokenizer
    cdef Buffer terms  # a run for each string, then VALUE_END; DOCUMENT_END after each document

    cpdef int add_text(self, object value, int weight) except -1
    cdef int add_value(self, object value) except -1
    cdef int set_weight(self, int weight) except -1
