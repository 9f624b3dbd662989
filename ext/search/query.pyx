"""Parses a query."""

cimport cython
from libc.stdint cimport uint8_t
from libc.stdlib cimport qsort

from searchnode.native.base.buffer cimport Slice, append, release, scratch
from searchnode.native.base.machine cimport compare_bytes, hash_bytes
from searchnode.native.indexing.tokenizer cimport TERM_END, Tokenizer

from searchnode.errors import QueryError


cdef enum:
    MAX_TERMS = 1024
    LONGEST_TEXT = 100_000


cdef int by_text(const void* first, const void* second) noexcept nogil:
    cdef Slice a = (<const QueryTerm*>first).text, b = (<const QueryTerm*>second).text
    if a.data[0] != b.data[0]:
        return a.data[0] - b.data[0]
    return compare_bytes(a.data, a.size, b.data, b.size)


cdef bint may_have_syntax(str text) except -1:
    cdef Py_UCS4 character, before = " "
    if len(text) > LONGEST_TEXT:
        raise QueryError(
            f"The query has {len(text)} characters; the limit is {LONGEST_TEXT}.", "query_too_long"
        )
    for character in text:
        if not "a" <= character <= "z" and (
            character in '"\u201c\u201d\u201e\u201f\uff02'
            or (character == "-" and before.isspace())
            or (character == "R" and before == "O")
        ):
            return True
        before = character
    return False


@cython.final
cdef class Query:
    def __dealloc__(self):
        release(&self.text)
        release(&self.term_memory)
        release(&self.key_memory)

    cdef int parse(self, str text, Tokenizer tokenizer) except -1:
        self.text.size = 0
        tokenizer.append_terms(text, &self.text)
        cdef const uint8_t* run = self.text.data
        cdef QueryTerm* terms = <QueryTerm*>scratch(
            &self.term_memory, self.text.size // 2 * sizeof(QueryTerm)
        )
        cdef size_t end, start = 0
        cdef int i, typed = 0
        for end in range(self.text.size):
            if run[end] == TERM_END:
                terms[typed].text = Slice(run + start, end - start)
                terms[typed].hash = hash_bytes(run + start, end - start)
                typed += 1
                start = end + 1

        qsort(terms, typed, sizeof(QueryTerm), by_text)
        self.terms = terms
        self.count = min(typed, 1)
        for i in range(1, typed):
            if by_text(&terms[i], &terms[self.count - 1]):
                terms[self.count] = terms[i]
                self.count += 1
        if self.count > MAX_TERMS:
            raise QueryError(
                f"The query has {self.count} terms; the limit is {MAX_TERMS}.", "too_many_terms"
            )
        return 0

    cdef bytes key(self):
        cdef int i
        scratch(&self.key_memory, 0)
        for i in range(self.count):
            append(&self.key_memory, self.terms[i].text.data, self.terms[i].text.size + 1)
        return self.key_memory.data[:self.key_memory.size]
