"""Tokenizes documents."""

cimport cython
from libc.stdint cimport uint8_t

from searchnode.native.base.buffer cimport append, append_byte, release
from searchnode.native.indexing.tokenizer cimport (
    DOCUMENT_END, SPELLING, TERM_END, UNCOUNTED, VALUE_END, WEIGHT, Token, read_token,
)


@cython.final
cdef class DocumentBatch:
    def __init__(self, Tokenizer tokenizer not None):
        self.tokenizer = tokenizer

    def __dealloc__(self):
        release(&self.terms)
        release(&self.draft)

    def add_members(self, dict document not None, str id_field, dict weights not None):
        """Takes all of the document but its id."""
        for field, value in document.items():
            if field != id_field:
                self.add_text(value, weights.get(field, 1) if weights else 1)

    cpdef int add_text(self, object value, int weight) except -1:
        if weight:
            self.set_weight(weight)
            self.add_value(value)
        return 0

    cpdef int add_field(self, object value, int weight, bytes words, bytes wholes) except -1:
        if isinstance(value, (list, dict)):
            for item in value.values() if isinstance(value, dict) else value:
                self.add_field(item, weight, words, wholes)
        if not isinstance(value, (str, int, float)) or isinstance(value, bool):
            return 0
        cdef str text = str(value)
        cdef Token token
        self.set_weight(weight | UNCOUNTED)
        self.draft.size = 0
        self.tokenizer.append_terms(text, &self.draft)
        cdef const uint8_t* at = self.draft.data
        cdef const uint8_t* end = at + self.draft.size
        while at < end:
            at = read_token(at, end, &token)
            append(&self.terms, &token.tag, token.tag != 0)
            append(&self.terms, <const char*>words, 0 if token.tag == SPELLING else len(words))
            append(&self.terms, token.text.data, token.text.size + 1)
        append_byte(&self.terms, VALUE_END)
        self.set_weight(0)
        cdef bytes whole
        for whole in (self.tokenizer.whole(text, False), self.tokenizer.whole(text, True)):
            if whole:
                append(&self.terms, <const char*>wholes, len(wholes))
                append(&self.terms, <const char*>whole, len(whole))
                append_byte(&self.terms, TERM_END)
        return 0

    def end_document(self, bytes field_terms not None):
        """Returns the batch's size in bytes."""
        if field_terms:
            self.set_weight(0)
            append(&self.terms, <const char*>field_terms, len(field_terms))
        append_byte(&self.terms, DOCUMENT_END)
        return self.terms.size

    cdef int set_weight(self, int weight) except -1:
        self.weight = weight
        append_byte(&self.terms, WEIGHT)
        return append_byte(&self.terms, weight)

    cdef int add_value(self, object value) except -1:
        """`parse_document` has bounded the depth."""
        cdef int weight = self.weight
        if isinstance(value, str):
            self.tokenizer.append_terms(<str>value, &self.terms)
            append_byte(&self.terms, VALUE_END)
        elif isinstance(value, list):
            for item in <list>value:
                self.add_value(item)
        elif isinstance(value, dict):
            for item in (<dict>value).values():
                self.add_value(item)
        elif self.tokenizer.has_tags and type(value) in (int, float):
            self.add_text(repr(value), weight | UNCOUNTED)
            self.set_weight(weight)
        return 0
