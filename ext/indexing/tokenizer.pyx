"""The ASCII fast path of the analyser. searchnode/analysis/ has the rules for the rest."""

cimport cython
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport append, release, reserve
from searchnode.native.base.machine cimport compare_bytes, mix64

import itertools


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)

cdef enum:
    JOINER = 1
    SUFFIX = 2

cdef object numbers = itertools.count()
JOINERS, SUFFIXES = "-'._/&\"", "#+"

# For each version of the analysis: a letter or a digit in lower case, or else what the byte does.
cdef uint8_t[128] plain_bytes = [
    ord(chr(code).lower()) if chr(code).isalnum() else TERM_END for code in range(128)
]
cdef uint8_t[128] tagging_bytes = [
    JOINER if chr(code) in JOINERS else SUFFIX if chr(code) in SUFFIXES else plain_bytes[code]
    for code in range(128)
]


cdef int append_ascii(
    const uint8_t* text, size_t size, const uint8_t* folded, Buffer* terms
) except -1:
    cdef uint8_t* end = reserve(terms, 2 * size + 4)
    cdef const uint8_t* at = text
    cdef const uint8_t* text_end = text + size
    cdef bint in_term = False
    cdef uint8_t byte
    while at < text_end:
        byte = folded[at[0]]
        if byte >= TERM_END:
            end[0] = byte
            end += in_term | (byte != TERM_END)
            in_term = byte != TERM_END
        elif in_term:
            at, in_term = end_compound(text, at, text_end, &end) - 1, False
        at += 1
    end[0] = TERM_END
    terms.size = end + in_term - terms.data
    return 0


cdef inline bint is_word_at(const uint8_t* at, const uint8_t* end) noexcept:
    return at < end and plain_bytes[at[0]] != TERM_END


cdef inline bint is_digit(uint8_t byte) noexcept:
    return c"0" <= byte <= c"9"


cdef const uint8_t* end_compound(
    const uint8_t* text, const uint8_t* at, const uint8_t* end, uint8_t** out
) noexcept:
    """`at` is a sign after a word, which is written. Writes the words that signs join to that one,
    and then all as one. Returns where they end."""
    cdef const uint8_t* start = at
    cdef uint8_t* written = out[0]
    cdef int words = 1, suffix = 0
    while start > text and plain_bytes[start[-1]] != TERM_END:
        start -= 1
    cdef const uint8_t* first_end = at
    while at < end and tagging_bytes[at[0]] == JOINER and is_word_at(at + 1, end):
        written[0], words = TERM_END, words + 1
        written, at = written + 1, at + 1
        while is_word_at(at, end):
            written[0] = plain_bytes[at[0]]
            written, at = written + 1, at + 1
    written[0] = TERM_END
    out[0] = written = written + 1
    if at < end and at[0] == c"#":
        suffix = 1
    elif at + 1 < end and at[0] == at[1] == c"+":
        suffix = 2
    suffix *= not is_word_at(at + suffix, end)
    if not (words > 1 or suffix) or words > MAX_JOINED_WORDS or at - start > LONGEST_JOINED:
        return at
    if words > 1 and plain_bytes[start[0]] == c"v" and is_version(start + 1, first_end):
        start += 1
    written[0] = JOINED + words
    written += 1
    while start < at:
        written[0] = plain_bytes[start[0]]
        if written[0] == TERM_END and is_digit(start[-1]) and is_digit(start[1]):
            written[0] = start[0]
        written, start = written + (written[0] != TERM_END), start + 1
    memcpy(written, at, suffix)
    written[suffix] = TERM_END
    out[0] = written + suffix + 1
    return at


cdef inline bint is_version(const uint8_t* at, const uint8_t* dot) noexcept:
    """Whether there are digits up to a dot, and one after it."""
    cdef const uint8_t* start = at
    while at < dot and is_digit(at[0]):
        at += 1
    return start < at == dot and dot[0] == c"." and is_digit(dot[1])


cdef int append_stems(bytes stems, Buffer* terms) except -1:
    """But for a joined term that is also one of its words, as `bakers` is in `baker's`."""
    cdef const uint8_t* at = stems
    cdef const uint8_t* end = at + len(stems)
    cdef const uint8_t* start
    cdef Slice words[MAX_JOINED_WORDS]
    cdef Slice last = Slice(NULL, 0), word
    cdef size_t count = 0, i
    cdef bint is_repeat
    cdef Token token
    while at < end:
        start, is_repeat = at, False
        at = read_token(at, end, &token)
        if takes_a_position(token.tag):
            words[count % MAX_JOINED_WORDS], last = token.text, token.text
            count += 1
        elif token.tag > JOINED:
            is_repeat = not compare_bytes(last.data, last.size, token.text.data, token.text.size)
            for i in range(count - (token.tag - JOINED), count):
                word = words[i % MAX_JOINED_WORDS]
                if not compare_bytes(word.data, word.size, token.text.data, token.text.size):
                    is_repeat = True
            last = token.text
        if not is_repeat:
            append(terms, start, at - start)
    return 0


@cython.final
cdef class Tokenizer:
    """`fold` turns a stretch that is not all ASCII, in UTF-8, into a run of terms.

    `reduce`, if there is one, turns a run into that of its stems. `unstemmed` is then the
    tokenizer of an index without a language.
    """

    def __init__(self, fold, reduce=None, bint has_tags=False, Tokenizer unstemmed=None):
        self.fold, self.reduce, self.has_tags, self.unstemmed = fold, reduce, has_tags, unstemmed
        self.number = mix64(next(numbers))

    def run(self, str text not None):
        cdef Buffer terms = Buffer(NULL, 0, 0)
        try:
            self.append_terms(text, &terms)
            return terms.data[:terms.size]
        finally:
            release(&terms)

    def terms(self, str text not None):
        """All by which the text can be found."""
        cdef bytes run = self.run(text)
        cdef const uint8_t* at = run
        cdef const uint8_t* end = at + len(run)
        cdef list terms = []
        cdef Token token
        while at < end:
            at = read_token(at, end, &token)
            if token.tag != SPELLING:
                terms.append((<const char*>token.text.data)[:token.text.size].decode("utf-8"))
        return terms

    cdef int append_terms(self, str text, Buffer* terms) except -1:
        cdef size_t start = terms.size
        self.append_folded(text, terms)
        if self.reduce is None:
            return 0
        cdef bytes stems = self.reduce(terms.data[start:terms.size])
        terms.size = start
        return append_stems(stems, terms)

    cdef bytes whole(self, str text, bint joins):
        cdef bytes term
        cdef list words = []
        if len(text) > 4 * LONGEST_WHOLE:
            return b""
        for term in (self.unstemmed or self).run(text).split():
            if term[0] > TERM_END:
                words.append(term)
            elif joins and term[0] > JOINED:
                words[len(words) - (term[0] - JOINED):] = [term[1:]]
        term = b"_".join(words)
        return term if len(term) <= LONGEST_WHOLE else b""

    cdef int append_folded(self, str text, Buffer* terms) except -1:
        cdef const uint8_t* table = &tagging_bytes[0] if self.has_tags else &plain_bytes[0]
        if PyUnicode_IS_ASCII(text):
            return append_ascii(<const uint8_t*>PyUnicode_DATA(text), len(text), table, terms)
        # Half of a surrogate pair becomes a question mark, which separates terms.
        cdef bytes encoded = text.encode("utf-8", "replace"), folded
        cdef const uint8_t* data = encoded
        cdef size_t start, done = 0, at = 0, size = len(encoded)
        while at < size:
            if data[at] < 128:
                at += 1
                continue
            start = at
            while start > done and not separates(table, data[start - 1]):
                start -= 1
            while at < size and not separates(table, data[at]):
                at += 1
            append_ascii(data + done, start - done, table, terms)
            folded = self.fold(data[start:at])
            append(terms, <const char*>folded, len(folded))
            done = at
        return append_ascii(data + done, size - done, table, terms)


cdef inline bint separates(const uint8_t* table, uint8_t byte) noexcept:
    return byte < 128 and table[byte] == TERM_END
