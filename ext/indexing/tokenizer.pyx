"""The ASCII fast path of the analyser. analysis/folding.py has the rules for the rest."""

cimport cython
from libc.stdint cimport uint8_t

from searchnode.native.base.buffer cimport append, append_byte, release, reserve


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)

cdef uint8_t[128] folded_ascii = [
    ord(chr(code).lower()) if chr(code).isalnum() else TERM_END for code in range(128)
]


cdef int append_ascii(const uint8_t* text, size_t size, Buffer* terms) except -1:
    cdef uint8_t* end = reserve(terms, size + 1)
    cdef bint in_term = False
    cdef uint8_t byte
    cdef size_t i
    for i in range(size):
        byte = folded_ascii[text[i]]
        end[0] = byte
        end += in_term | (byte != TERM_END)
        in_term = byte != TERM_END
    end[0] = TERM_END
    terms.size = end + in_term - terms.data
    return 0


cdef inline bint separates(uint8_t byte) noexcept:
    return byte < 128 and folded_ascii[byte] == TERM_END


@cython.final
cdef class Tokenizer:
    """`fold` turns a stretch that is not all ASCII, in UTF-8, into a run of terms.

    `reduce`, if there is one, turns a run into that of its stems.
    """

    def __init__(self, fold, reduce=None):
        self.fold = fold
        self.reduce = reduce

    def terms(self, str text not None):
        cdef Buffer terms = Buffer(NULL, 0, 0)
        try:
            self.append_terms(text, &terms)
            return [term.decode() for term in terms.data[:terms.size].split()]
        finally:
            release(&terms)

    cdef int append_terms(self, str text, Buffer* terms) except -1:
        cdef size_t start = terms.size
        self.append_folded(text, terms)
        if self.reduce is None:
            return 0
        cdef bytes stems = self.reduce(terms.data[start:terms.size])
        terms.size = start
        return append(terms, <const char*>stems, len(stems))

    cdef int append_folded(self, str text, Buffer* terms) except -1:
        if PyUnicode_IS_ASCII(text):
            return append_ascii(<const uint8_t*>PyUnicode_DATA(text), len(text), terms)
        # Half of a surrogate pair becomes a question mark, which separates terms.
        cdef bytes encoded = text.encode("utf-8", "replace"), folded
        cdef const uint8_t* data = encoded
        cdef size_t start, done = 0, at = 0, size = len(encoded)
        while at < size:
            if data[at] < 128:
                at += 1
                continue
            start = at
            while start > done and not separates(data[start - 1]):
                start -= 1
            while at < size and not separates(data[at]):
                at += 1
            append_ascii(data + done, start - done, terms)
            folded = self.fold(data[start:at])
            append(terms, <const char*>folded, len(folded))
            done = at
        return append_ascii(data + done, size - done, terms)


@cython.final
cdef class DocumentBatch:
    """The terms of some documents, in a form that can be inverted without the GIL."""

    def __init__(self, Tokenizer tokenizer not None):
        self.tokenizer = tokenizer

    def __dealloc__(self):
        release(&self.terms)

    def add_members(self, dict document not None, str id_field, dict weights not None):
        """Takes every string in the document but its id."""
        for field, value in document.items():
            if field != id_field:
                self.add_text(value, weights.get(field, 1) if weights else 1)

    cpdef int add_text(self, object value, int weight) except -1:
        if weight:
            self.set_weight(weight)
            self.add_value(value)
        return 0

    def end_document(self, bytes field_terms not None):
        """Returns the batch's size in bytes."""
        if field_terms:
            self.set_weight(0)
            append(&self.terms, <const char*>field_terms, len(field_terms))
        append_byte(&self.terms, DOCUMENT_END)
        return self.terms.size

    cdef int set_weight(self, int weight) except -1:
        append_byte(&self.terms, WEIGHT)
        return append_byte(&self.terms, weight)

    cdef int add_value(self, object value) except -1:
        """`parse_document` has bounded the depth."""
        if isinstance(value, str):
            self.tokenizer.append_terms(<str>value, &self.terms)
            append_byte(&self.terms, VALUE_END)
        elif isinstance(value, list):
            for item in <list>value:
                self.add_value(item)
        elif isinstance(value, dict):
            for item in (<dict>value).values():
                self.add_value(item)
        return 0
