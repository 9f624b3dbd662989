"""Parses a query's text. tests/support/syntax.py is its plain twin."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memmove

from searchnode.native.base.buffer cimport append, release
from searchnode.native.indexing.tokenizer cimport (
    SPELLING, STOP_WORD, TERM_END, Token, read_token, takes_a_position,
)
from searchnode.native.postings.reserved cimport is_field_value
from searchnode.native.search.query cimport AND, DOCUMENT, NOT, OR, PHRASE, ROOT, TERM, Node

import unicodedata

from searchnode.errors import QueryError


cdef extern from "Python.h":
    Py_UCS4 PyUnicode_READ(int kind, const void* data, Py_ssize_t index)
    int PyUnicode_KIND(object text)
    void* PyUnicode_DATA(object text)

cdef enum:
    MAX_TERMS = 1024
    LONGEST_TEXT = 100_000
    SHORTEST_NUMERIC_ID = 5

cdef dict OPERATORS = {"AND": AND, "OR": OR, "NOT": NOT}


cdef inline bint is_quote(Py_UCS4 character) noexcept:
    return character in '"\u201c\u201d\u201e\u201f\uff02'


cdef inline bint is_in_word(Py_UCS4 character) noexcept:
    if 35 <= <uint32_t>character < 128:  # After the space and the quote.
        return True
    return not (character.isspace() or is_quote(character))


cdef inline bint is_hebrew(Py_UCS4 character) noexcept:
    return 0x5D0 <= <uint32_t>character <= 0x5EA


cdef inline bint is_gershayim(str text, int at) noexcept:
    """Whether the quote at `at` is the sign within a Hebrew abbreviation."""
    return 0 < at < len(text) - 1 and is_hebrew(text[at - 1]) and is_hebrew(text[at + 1])


cdef int phrase_end(str text, int at) except -1:
    """Where the quote is that closes one at `at`, or 0. After a letter or a digit it is inches."""
    cdef Py_UCS4 before = text[at - 1] if at else " "
    cdef int end
    if is_quote(text[at]) and not (before < 128 and before.isalnum()):
        for end in range(at + 1, len(text)):
            if is_quote(text[end]) and not is_gershayim(text, end):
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
    cdef bint has_no_name = parts[place].name_start == parts[place].start
    return has_no_name and not is_operator(parts, place + 1, count)


cdef inline bint is_star(str text, const TextPart* part) except -1:
    return not text[part.start].isalnum() and text.strip() == "*"


cdef bint ends_in_a_word(str text) except -1:
    return len(text) and unicodedata.category(text[len(text) - 1])[0] in "LNM"


@cython.final
cdef class Parser:
    def __init__(self):
        self.query = Query()

    def __dealloc__(self):
        release(&self.part_memory)

    cdef int parse(self, Request request, tuple filters) except -1:
        """Most texts make a plain tree. Stop words count only where there are no others."""
        cdef BaseSnapshot snapshot = request.snapshot
        cdef Query query = self.query
        cdef bint wants_words = request.options is not None and request.options.wants_words
        self.request, self.snapshot, self.keeps_stop_words = request, snapshot, False
        self.split(request.text)
        while True:
            self.build(filters, wants_words or snapshot.synonyms is not None)
            if self.words is None and self.needs_words:
                self.build(filters, True)
            elif self.words is not None and not (wants_words or self.words.has_alternatives):
                self.build(filters, False)
            if query.scored_count or query.has_words or not self.dropped_stop_words:
                break
            if self.keeps_stop_words or not snapshot.tokenizer.has_tags:
                break
            self.keeps_stop_words = True
        self.request = self.snapshot = None
        if query.leaf_count > MAX_TERMS or query.has_words and len(self.words.words) > MAX_TERMS:
            self.check_size()
        if query.nodes.has_phrase and not snapshot.has_positions:
            raise QueryError(
                "This index has no positions, so it cannot find a phrase. Leave out the quotes, or "
                "index anew without --no-positions.",
                "no_positions",
            )
        return 0

    cdef int parse_document(self, int document, tuple filters) except -1:
        self.query.clear()
        self.words = None
        cdef int node = self.query.add(DOCUMENT, ROOT)
        self.query.nodes[node].number = document
        for each in filters:
            self.add_filter(ROOT, each)
        return self.query.finish(True)

    cdef bint may_be_an_id(self, Request request) except -1:
        """Looking one up may take a read, so a plain word is not tried, nor are several. A short
        number is more likely a year than the id that counting gave to some document."""
        if self.part_count != 1 or not request.snapshot.tokenizer.has_tags:
            return False
        if request.text.isalpha() or self.parts.is_phrase or self.parts.is_excluded:
            return False
        cdef str text = request.text.strip()
        if text.isalpha() or text == "*" or len(text.split()) > 1:
            return False
        return len(text) >= SHORTEST_NUMERIC_ID or not text.isdigit()

    cdef str wanted_text(self, str text):
        cdef TextPart part
        return " ".join([
            text[part.start:part.end]
            for part in self.parts[:self.part_count]
            if not part.is_excluded
        ])

    cdef int split(self, str text) except -1:
        if len(text) > LONGEST_TEXT:
            message = f"The query has {len(text)} characters; the limit is {LONGEST_TEXT}."
            raise QueryError(message, "query_too_long")
        cdef int at = 0, end, size = len(text), kind = PyUnicode_KIND(text)
        cdef const void* data = PyUnicode_DATA(text)
        cdef bint is_excluded, is_or
        cdef TextPart part = TextPart(0, size, 0, False, False, False)
        self.part_memory.size = 0
        if self.request.options is not None and not self.request.options.operators:
            append(&self.part_memory, &part, sizeof(part) * bool(text.strip()))
            at = size
        while at < size:
            is_excluded = PyUnicode_READ(kind, data, at) == "-" and excludes(text, at)
            at = end = at + is_excluded
            while end < size and (
                is_in_word(PyUnicode_READ(kind, data, end))
                or is_quote(PyUnicode_READ(kind, data, end)) and is_gershayim(text, end)
            ):
                end += 1
            if end > at:
                is_or = end - at == 2 and text[at] == "O" and text[at + 1] == "R"
                part = TextPart(at, end, at, False, is_excluded, is_or and not is_excluded)
                if self.snapshot.named_fields is not None:
                    self.take_name(text, &part)
                end = part.end + part.is_phrase
                at = end + (end < size and PyUnicode_READ(kind, data, end) == " ")
            elif end := phrase_end(text, at):
                part, at = TextPart(at + 1, end, at + 1, True, is_excluded, False), end + 1
            else:
                at += 1
                continue
            append(&self.part_memory, &part, sizeof(part))
        self.parts = <const TextPart*>self.part_memory.data
        self.part_count = self.part_memory.size // sizeof(TextPart)
        return 0

    cdef int take_name(self, str text, TextPart* part) except -1:
        """Makes `title:dune` or `title:` and a phrase a part of that field."""
        cdef int end, start = text.find(":", part.start, part.end) + 1
        if start and text[part.start:start - 1] in self.snapshot.named_fields:
            if start < part.end:
                part.start = start
            elif start < len(text) and (end := phrase_end(text, start)):
                part.start, part.end, part.is_phrase = start + 1, end, True
        return 0

    cdef int build(self, tuple filters, bint has_words) except -1:
        cdef Query query = self.query
        cdef Request request = self.request
        cdef const TextPart* parts = self.parts
        cdef int place = 0, count = self.part_count, first, parent
        cdef bint asks_for_words = False  # even if only for signs
        cdef Kind kind = OR if request.is_any else AND
        query.clear()
        self.words = Words(query, self.snapshot, self.keeps_stop_words) if has_words else None
        self.needs_words = self.dropped_stop_words = False
        cdef int alternatives = query.add(OR, ROOT) if request.is_any else ROOT
        while place < count:
            first = place
            if parts[place].is_excluded:
                self.add(AND, query.add(NOT, ROOT), place, place)
            elif is_lone_word(parts, place, count):
                while is_lone_word(parts, place + 1, count):  # Analysing them together is faster.
                    place += 1
                self.add(kind, alternatives, first, place)
            else:
                parent = alternatives
                if is_operator(parts, place + 1, count):
                    parent = query.add(OR, alternatives)
                self.add(kind, parent, place, place)
                while is_operator(parts, place + 1, count):
                    place += 2
                    self.add(kind, parent, place, place)
            asks_for_words |= not parts[place].is_excluded
            place += 1
        for each in filters:
            self.add_filter(ROOT, each)
        if has_words:
            self.dropped_stop_words = self.words.dropped_stop_words
            query.has_words = len(self.words.words) != 0
        self.dropped_stop_words &= asks_for_words
        if asks_for_words:
            return query.finish(query.has_words or count == 1 and is_star(request.text, parts))
        # Exclusions list documents only with a filter, and an empty text only with some option.
        if count:
            return query.finish(request.options is not None and len(request.options.filters))
        return query.finish(
            request.options is not None and request.options.lists_all and not request.text.strip()
        )

    cdef int add(self, Kind kind, int parent, int first, int last) except -1:
        """The text of these parts."""
        cdef const TextPart* part = &self.parts[first]
        cdef Request request = self.request
        cdef str text = request.text[part.start:self.parts[last].end]
        cdef bint has_name = part.name_start < part.start
        kind = PHRASE if part.is_phrase else kind
        if self.words is not None:
            fields = (b"",) if request.options is None else request.options.fields
            if has_name:
                name = request.text[part.name_start:part.start - 1 - part.is_phrase]
                fields = (self.snapshot.named_fields[name],)
            is_unfinished = self.parts[last].end == len(request.text) and (
                request.options is not None and request.options.prefix and not part.is_excluded
            ) and ends_in_a_word(text)
            return self.words.add(kind, parent, text, not part.is_excluded, fields, is_unfinished)
        if kind != self.query.nodes[parent].kind:
            parent = self.query.add(kind, parent)
        cdef size_t start = self.query.text.size
        self.snapshot.tokenizer.append_terms(text, &self.query.text)
        self.needs_words |= has_name
        self.drop_tags(start, kind == PHRASE)
        return self.query.add_terms(parent, TERM_END, not part.is_excluded)

    cdef int drop_tags(self, size_t start, bint is_phrase) except -1:
        """Leaves of the query's text from `start` on only the terms that have a position."""
        cdef uint8_t* out = self.query.text.data + start
        cdef const uint8_t* end = self.query.text.data + self.query.text.size
        while out < end and out[0] >= TERM_END:
            out += 1
        cdef const uint8_t* at = out
        cdef Token token
        while at < end:
            at = read_token(at, end, &token)
            if token.tag == STOP_WORD and not (is_phrase or self.keeps_stop_words):
                self.dropped_stop_words = True
            elif takes_a_position(token.tag):
                memmove(out, token.text.data, token.text.size + 1)
                out += token.text.size + 1
            else:
                self.needs_words |= token.tag != SPELLING and not is_phrase
        self.query.text.size = out - self.query.text.data
        return 0

    cdef int add_filter(self, int parent, object filter) except -1:
        if type(filter) is bytes:
            return self.query.add_run(parent, filter, TERM_END)
        if type(filter) is tuple:
            return self.query.add_range(parent, filter)
        parent = self.query.add(OPERATORS[filter[0]], parent)
        for each in filter[1:]:
            self.add_filter(parent, each)
        return 0

    cdef int check_size(self) except -1:
        """A word or a phrase counts once however often it is typed, and a filter not at all."""
        cdef const Node* node
        cdef int number
        words, phrases = set(), {}
        for number in range(self.query.node_count):
            node = &self.query.nodes[number]
            if node.kind == TERM and self.query.nodes[node.parent].kind == PHRASE:
                phrases.setdefault(node.parent, []).append(node.number)
            elif node.kind == TERM and not is_field_value(self.query.terms[node.number].text):
                words.add((node.number,))
        count = sum(map(len, words.union(map(tuple, phrases.values()))))
        if (count := max(count, 0 if self.words is None else len(self.words.words))) > MAX_TERMS:
            message = f"The query has {count} terms; the limit is {MAX_TERMS}."
            raise QueryError(message, "too_many_terms")
        return 0
