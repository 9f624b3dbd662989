# Text to terms. A run of terms is their UTF-8, each followed by TERM_END.

from searchnode.native.buffer cimport Buffer


# Every byte of a term is above these.
cdef enum:
    DOCUMENT_END = 0
    VALUE_END = 10
    TERM_END = 32


cdef class Tokenizer:
    cdef object fold

    cdef int append_terms(self, str text, Buffer* terms) except -1


cdef class DocumentBatch:
    cdef Tokenizer tokenizer
    cdef Buffer terms  # a run for each string, then VALUE_END; DOCUMENT_END after each document

    cdef int add_value(self, object value, int depth) except -1
