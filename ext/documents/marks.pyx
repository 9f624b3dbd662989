"""Finds the words of a text that have a query's terms.

A stretch between ASCII separators is analysed by itself, as in indexing. Where one has a term and
is more than a plain word, searchnode/analysis/spans.py finds the place.
"""

cimport cython

from searchnode.native.base.buffer cimport append, release, slice_of
from searchnode.native.base.machine cimport hash_bytes
from searchnode.native.indexing.tokenizer cimport SPELLING, Token, read_token

from searchnode.native.indexing.tokenizer import JOINERS, SUFFIXES


cdef enum:
    # What a byte is, unless it separates.
    PLAIN = 1
    SIGN = 2
    WIDE = 4

cdef enum:
    LONGEST_WORD = 256  # in bytes. A longer stretch is likely a sentence without spaces.
    BYTES_AT_ONCE = 1 << 14
    NO_TERM = -1

cdef uint8_t[256] kind_of = [
    WIDE if code > 127 else SIGN if chr(code) in JOINERS + SUFFIXES else chr(code).isalnum()
    for code in range(256)
]

# Most words of any text are common, and analysing one again, with its stem, takes twenty times as
# long as finding here that it has none of the terms. The GIL guards this.
cdef enum:
    KNOWN_WORDS = 1 << 13

cdef struct KnownWord:
    uint64_t hash  # of the word and its tokenizer
    uint64_t term_bits

cdef KnownWord known_words[KNOWN_WORDS]


cdef inline uint64_t bit_of(Slice term) noexcept:
    return 1ULL << hash_bytes(term.data, term.size) % 64


@cython.final
cdef class Marker:
    """`new_spans` takes the terms as text. What it returns yields for a text the start and end of
    each mark, with its term."""

    def __init__(self, list terms not None, Tokenizer tokenizer not None, Pace pace, new_spans):
        cdef bytes term
        self.tokenizer, self.pace, self.new_spans, self.numbers = tokenizer, pace, new_spans, {}
        for term in terms:
            self.numbers.setdefault(term, len(self.numbers))
            self.term_bits |= bit_of(slice_of(term))
            self.sizes[(<const uint8_t*>term)[0] % 32] |= 1ULL << len(term) % 64

    def __dealloc__(self):
        release(&self.terms)
        release(&self.marks)

    cdef int mark(self, Slice text) except -1:
        cdef const uint8_t* data = text.data
        cdef uint32_t start, stop, at = 0
        cdef uint8_t kind, kinds
        cdef bint is_as_written = self.tokenizer.reduce is None
        self.marks.size, self.length = 0, text.size
        while at < text.size and self.left and not self.pace.budget.was_missed:
            stop = min(at + BYTES_AT_ONCE, text.size)
            if self.pace.count(stop - at) and self.pace.budget.is_late():
                break
            while at < stop:
                start, kinds = at, 0
                while kind := kind_of[data[at]]:
                    kinds, at = kinds | kind, at + 1
                if kinds != PLAIN or not is_as_written:
                    if kinds:
                        self.mark_stretch(text, start, at, kinds)
                elif self.sizes[data[start] % 32] >> (at - start) % 64 & 1:
                    self.mark_stretch(text, start, at, kinds)
                at += 1
        for start in range(at, text.size):
            self.length -= not starts_character(data[start])
        return 0

    cdef int mark_stretch(self, Slice text, uint32_t start, uint32_t end, uint8_t kinds) except -1:
        """`length` is the text's size, less the continuation bytes so far."""
        cdef uint32_t at, before = text.size - self.length
        cdef int term
        cdef uint8_t last
        while kind_of[text.data[start]] == SIGN:
            start += 1
        while end > start and kind_of[(last := text.data[end - 1])] == SIGN and last not in b"#+":
            end -= 1
        if start >= end or not self.left or self.pace.budget.was_missed:
            pass
        elif end - start > LONGEST_WORD:
            self.mark_by_spans(text, start, end)
        elif (term := self.term_in(Slice(text.data + start, end - start))) != NO_TERM:
            at = start
            while kind_of[text.data[at]] == PLAIN:
                at += 1
            if at == end:
                self.add(Mark(start, end, start - before, end - before, term))
            else:
                self.mark_by_spans(text, start, end)
        for at in range(start, end if kinds & WIDE else 0):
            self.length -= not starts_character(text.data[at])
        return 0

    cdef int term_in(self, Slice word) except -2:
        cdef uint64_t bits = 0, hash = hash_bytes(word.data, word.size) ^ self.tokenizer.number
        cdef KnownWord* known = &known_words[hash % KNOWN_WORDS]
        if known.hash == hash and not known.term_bits & self.term_bits:
            return NO_TERM
        self.terms.size = 0
        cdef str text = (<const char*>word.data)[:word.size].decode("utf-8")
        self.tokenizer.append_terms(text, &self.terms)
        cdef const uint8_t* at = self.terms.data
        cdef const uint8_t* end = at + self.terms.size
        cdef int term = NO_TERM
        cdef Token token
        while at < end:
            at = read_token(at, end, &token)
            if token.tag != SPELLING:
                bits |= bit_of(token.text)
                if bit_of(token.text) & self.term_bits:
                    term = self.numbers.get(token.text.data[:token.text.size], term)
        known[0] = KnownWord(hash, bits)
        return term

    cdef int mark_by_spans(self, Slice text, uint32_t start, uint32_t end) except -1:
        cdef uint32_t first, last, done = 0, base = start - (text.size - self.length)
        if self.spans is None:
            self.spans = self.new_spans([term.decode() for term in self.numbers])
        for first, last, term in self.spans((<const char*>text.data)[start:end].decode("utf-8")):
            start, done = moved(text, start, first - done), first
            end = moved(text, start, last - first)
            self.add(Mark(start, end, base + first, base + last, self.numbers[term.encode()]))
            if not self.left:
                break
        return 0

    cdef inline int add(self, Mark mark) except -1:
        self.left -= 1
        return append(&self.marks, &mark, sizeof(mark))
