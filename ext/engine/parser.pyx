"""Parses a query's text. tests/support/syntax.py is its plain twin."""

cimport cython
from libc.stdint cimport uint32_t

from searchnode.native.base.buffer cimport append, append_byte, release
from searchnode.native.indexing.tokenizer cimport TERM_END
from searchnode.native.postings.columns cimport FIELD_MARK
from searchnode.native.search.query cimport AND, NOT, OR, PHRASE, ROOT, TERM, Node

from searchnode.errors import QueryError


cdef extern from "Python.h":
    Py_UCS4 PyUnicode_READ(int kind, const void* data, Py_ssize_t index)
    int PyUnicode_KIND(object text)
    void* PyUnicode_DATA(object text)

cdef enum:
    MAX_TERMS = 1024
    LONGEST_TEXT = 100_000

# A word, or what is between two quotes.
cdef struct TextPart:
    int start, end
    bint is_phrase, is_excluded, is_or


def as_plain_words(str text not None):
    """The same words, with nothing left that the parser would act on."""
    cdef Py_UCS4 each
    kept = [" " if each == "-" or is_quote(each) else each for each in text]
    return "".join(kept).replace("OR", "or")


cdef inline bint is_quote(Py_UCS4 character) noexcept:
    return character in '"\u201c\u201d\u201e\u201f\uff02'


cdef inline bint is_in_word(Py_UCS4 character) noexcept:
    if 35 <= <uint32_t>character < 128:  # After the space and the quote.
        return True
    return not (character.isspace() or is_quote(character))


cdef int phrase_end(str text, int at) except -1:
    """Where the quote is that closes one at `at`, or 0. After a letter or a digit it is inches."""
    cdef Py_UCS4 before = text[at - 1] if at else " "
    cdef int end
    if is_quote(text[at]) and not (before < 128 and before.isalnum()):
        for end in range(at + 1, len(text)):
            if is_quote(text[end]):
                return end
    return 0


cdef bint excludes(str text, int at) except -1:
    """Whether the minus sign at `at` does."""
    cdef Py_UCS4 before = text[at - 1] if at else " "
    if not before.isspace() or at + 1 == len(text):
        return False
    cdef Py_UCS4 following = text[at + 1]
    return following.isalnum() or phrase_end(text, at + 1)


cdef inline bint is_operator(const TextPart* parts, int place, int count) noexcept:
    """After an operand, that is."""
    return place + 1 < count and parts[place].is_or and not parts[place + 1].is_excluded


cdef inline bint is_lone_word(const TextPart* parts, int place, int count) noexcept:
    if place == count or parts[place].is_phrase or parts[place].is_excluded:
        return False
    return not is_operator(parts, place + 1, count)


@cython.final
cdef class Parser:
    def __init__(self):
        self.query = Query()

    def __dealloc__(self):
        release(&self.parts)

    cdef int parse(
        self, str text, Tokenizer tokenizer, bint is_any, tuple filters, bint has_positions
    ) except -1:
        cdef Query query = self.query
        cdef int place = 0, count = self.split(text), start, parent
        cdef const TextPart* parts = <const TextPart*>self.parts.data
        cdef bint asks_for_words = False  # even if only for stop words or signs
        cdef Kind kind
        cdef bytes term
        query.clear()
        self.tokenizer = tokenizer
        cdef int alternatives = query.add(OR, ROOT) if is_any else ROOT
        while place < count:
            start, kind = parts[place].start, OR if is_any else AND
            if parts[place].is_excluded:
                kind = PHRASE if parts[place].is_phrase else AND
                self.add(kind, query.add(NOT, ROOT), text[start:parts[place].end], False)
            elif is_lone_word(parts, place, count):
                while is_lone_word(parts, place + 1, count):  # Analysing them together is faster.
                    place += 1
                self.add(kind, alternatives, text[start:parts[place].end], True)
            else:
                parent = query.add(OR, alternatives)
                while True:
                    part = text[parts[place].start:parts[place].end]
                    self.add(PHRASE if parts[place].is_phrase else kind, parent, part, True)
                    if not is_operator(parts, place + 1, count):
                        break
                    place += 2
            asks_for_words |= not parts[place].is_excluded
            place += 1

        for each in filters:
            if type(each) is tuple:
                query.add_range(ROOT, each)
            else:
                term = each
                append(&query.text, <const char*>term, len(term))
                append_byte(&query.text, TERM_END)
                query.add_terms(ROOT, TERM_END, False)
        # Only a filter lists documents, and only by itself.
        query.finish(filters and (text.strip() in ("", "*") or (count and not asks_for_words)))
        if query.leaf_count > MAX_TERMS:
            self.check_size()
        if query.nodes.has_phrase and not has_positions:
            raise QueryError(
                "This index has no positions, so it cannot find a phrase. Leave out the quotes, or "
                "index anew without --no-positions.",
                "no_positions",
            )
        return 0

    cdef int split(self, str text) except -1:
        """Returns the number of parts."""
        if len(text) > LONGEST_TEXT:
            message = f"The query has {len(text)} characters; the limit is {LONGEST_TEXT}."
            raise QueryError(message, "query_too_long")
        cdef int at = 0, end, size = len(text), kind = PyUnicode_KIND(text)
        cdef const void* data = PyUnicode_DATA(text)
        cdef bint is_excluded, is_or
        cdef TextPart part
        self.parts.size = 0
        while at < size:
            is_excluded = PyUnicode_READ(kind, data, at) == "-" and excludes(text, at)
            at = end = at + is_excluded
            while end < size and is_in_word(PyUnicode_READ(kind, data, end)):
                end += 1
            if end > at:
                is_or = end - at == 2 and text[at] == "O" and text[at + 1] == "R"
                part = TextPart(at, end, False, is_excluded, is_or and not is_excluded)
                at = end + (end < size and PyUnicode_READ(kind, data, end) == " ")
            elif end := phrase_end(text, at):
                part, at = TextPart(at + 1, end, True, is_excluded, False), end + 1
            else:
                at += 1
                continue
            append(&self.parts, &part, sizeof(part))
        return self.parts.size // sizeof(TextPart)

    cdef int add(self, Kind kind, int parent, str text, bint is_scored) except -1:
        if kind != self.query.nodes[parent].kind:
            parent = self.query.add(kind, parent)
        self.tokenizer.append_terms(text, &self.query.text)
        return self.query.add_terms(parent, TERM_END, is_scored)

    cdef int check_size(self) except -1:
        """A word or a phrase counts once however often it is typed, and a filter not at all."""
        cdef const Node* node
        cdef int number
        words, phrases = set(), {}
        for number in range(self.query.node_count):
            node = &self.query.nodes[number]
            if node.kind == TERM and self.query.nodes[node.parent].kind == PHRASE:
                phrases.setdefault(node.parent, []).append(node.number)
            elif node.kind == TERM and self.query.terms[node.number].text.data[0] != FIELD_MARK:
                words.add((node.number,))
        if (count := sum(map(len, words.union(map(tuple, phrases.values()))))) > MAX_TERMS:
            message = f"The query has {count} terms; the limit is {MAX_TERMS}."
            raise QueryError(message, "too_many_terms")
        return 0
