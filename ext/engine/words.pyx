"""From a query's text to words with forms: joined words, pairs of letters, synonyms and fields."""

cimport cython
from libc.stdint cimport uint8_t

from searchnode.native.base.buffer cimport append
from searchnode.native.indexing.tokenizer cimport (
    JOINED, PAIR, SPELLING, STOP_WORD, TERM_END, Token, read_token, takes_a_position,
)
from searchnode.native.search.query cimport (
    AND, NO_PARENT, OR, PHRASE, REPEATED, ROOT, TYPED, VARIANT, WORD,
)

from searchnode.errors import QueryError


cdef enum:
    MAX_PAIRS = 64  # for proximity
    MAX_FORMS = 8192  # Each takes over a kilobyte while it is read.
    SPELLING_START = 2  # bytes


@cython.final
@cython.no_gc
cdef class Position:
    pass


@cython.final
@cython.no_gc
cdef class TypedWord:
    def __init__(self):
        self.forms = {}

    cdef int add_form(self, bytes term, Role role, int edits, int phrase) except -1:
        if (known := self.forms.get((term, phrase))) is None or edits < known[1]:
            self.forms[term, phrase] = role, edits
        return 0


cdef Position exactly(bytes term):
    cdef Position position = Position.__new__(Position)
    position.term, position.others, position.synonyms = term, [], []
    return position


cdef list terms_at(Position position):
    return position.others if position.is_paired else [position.term, *position.others]


cdef bytes term_as_typed(Position position):
    """That of C++ is `c++`. To find `c` as well does no harm, but to exclude it would."""
    for other in position.others:
        if other.rstrip(b"#+") == position.term:
            return other
    return position.term


@cython.final
cdef class Words:
    def __init__(self, Query query not None, BaseSnapshot snapshot not None, bint keeps_stop_words):
        self.query, self.snapshot, self.keeps_stop_words = query, snapshot, keeps_stop_words
        self.words, self.sequence, self.typed_terms = {}, [], set()

    cdef int add(
        self, Kind kind, int parent, str text, bint is_scored, tuple fields, bint is_unfinished
    ) except -1:
        cdef Query query = self.query
        cdef list positions = self.positions(text)
        cdef Position position
        self.has_alternatives |= fields != (b"",)
        if kind == PHRASE:
            parent = query.add(OR, parent)
            for field in fields if positions else ():
                run = b" ".join([field + position.term for position in positions])
                query.add_run(query.add(PHRASE, parent), run, TERM_END)
            for position in positions if is_scored else ():
                self.add_word(exactly(position.term), NO_PARENT, fields, False)
            return 0

        if kind != query.nodes[parent].kind:
            parent = query.add(kind, parent)
        if is_scored and self.snapshot.synonyms:
            self.find_synonyms(positions)
        for place, position in enumerate(positions, 1):
            is_last = is_unfinished and place == len(positions)
            if position.is_stop_word and not (self.keeps_stop_words or is_last):
                self.dropped_stop_words = True
                continue
            self.has_alternatives |= bool(position.others or position.synonyms)
            if is_scored:
                self.add_word(position, parent, fields, is_last)
            else:
                typed = term_as_typed(position)
                terms = terms_at(position) if typed is position.term else [typed]
                run = b" ".join([field + term for field in fields for term in terms])
                query.add_run(query.add(OR, parent), run, TERM_END)
        return 0

    cdef int fill(self, bint has_proximity) except -1:
        cdef Query query = self.query
        cdef list words = list(self.words.values())
        cdef TypedWord word
        cdef int number
        query.has_field_word, query.needed_words = self.field_word is not None, 0
        for _, word in words + [(0, self.field_word)] * query.has_field_word:
            query.add_word(word.node, word.is_counted)
            query.needed_words += word.is_counted
            for (term, phrase), (role, edits) in word.forms.items():
                query.add_form(term, role, edits, phrase)
            if query.term_count > MAX_FORMS:
                message = f"The query has over {MAX_FORMS:,} terms with all its fields and forms."
                raise QueryError(message, "too_many_terms")
        query.link_words()
        for pair in dict.fromkeys(zip(self.sequence, self.sequence[1:])) if has_proximity else ():
            if pair[0] != pair[1] and query.pair_count < MAX_PAIRS:
                query.pair_count += 1
                for number in pair:
                    append(&query.pairs, &number, sizeof(number))
        return 0

    cdef list positions(self, str text):
        cdef bytes term, run = self.snapshot.tokenizer.run(text)
        cdef const uint8_t* at = run
        cdef const uint8_t* end = at + len(run)
        cdef bint is_spelt = self.snapshot.has_spellings
        cdef list positions = []
        cdef Position position = None
        cdef Token token
        while at < end:
            at = read_token(at, end, &token)
            term = token.text.data[:token.text.size]
            if takes_a_position(token.tag):
                positions.append(position := exactly(term))
                position.is_stop_word = token.tag == STOP_WORD
                position.spelling = None if is_spelt else term
            elif token.tag == SPELLING:
                position.spelling = position.spelling or term[SPELLING_START:]
            else:
                covered = 2 if token.tag == PAIR else token.tag - JOINED
                for position in positions[len(positions) - covered:]:
                    position.others.append(term)
                    position.is_paired = token.tag == PAIR
        return positions

    cdef int find_synonyms(self, list positions) except -1:
        """From the left, the longest that was typed. Its synonyms are forms of all its words."""
        cdef Position position
        cdef tuple terms = tuple([term_as_typed(position) for position in positions])
        cdef Py_ssize_t place = 0
        while place < len(terms):
            table = self.snapshot.synonyms.get(terms[place], ())
            found = [typed for typed in table if terms[place:place + len(typed)] == typed]
            longest = max(found, key=len, default=())
            for position in positions[place:place + len(longest)]:
                position.synonyms = table[longest]
                position.is_stop_word &= len(longest) > 1
            place += len(longest) or 1
        return 0

    cdef int add_word(
        self, Position position, int parent, tuple fields, bint is_unfinished
    ) except -1:
        """Those in the root's AND are counted, and the scorer matches them in the tree's place."""
        cdef Query query = self.query
        cdef list terms = terms_at(position)
        cdef bytes spelling = None if position.is_paired else position.spelling
        key = parent, fields, is_unfinished, *terms, *position.synonyms
        if key in self.words:
            self.sequence.append(self.words[key][0])
            return 0
        cdef TypedWord word = TypedWord()
        word.node = query.add(WORD, NO_PARENT if parent == ROOT else parent)
        query.nodes[word.node].number = len(self.words)
        word.is_counted, word.spelling = parent == ROOT, spelling
        word.fields, word.is_unfinished = fields, is_unfinished
        self.sequence.append(len(self.words))
        self.words[key] = len(self.words), word
        for field in fields:
            for term in terms:
                is_repeat = term is position.term and field + term in self.typed_terms
                word.add_form(field + term, REPEATED if is_repeat else TYPED, 0, 0)
            self.typed_terms.add(field + position.term)
            for synonym in position.synonyms:
                phrase = 0
                if len(synonym) > 1 and (self.snapshot.has_positions or len(set(synonym)) > 1):
                    phrase = query.add(PHRASE if self.snapshot.has_positions else AND, word.node)
                    query.add_run(phrase, b" ".join([field + each for each in synonym]), TERM_END)
                # The longest word is likely the rarest.
                word.add_form(field + max(synonym, key=len), VARIANT, 0, phrase)
        return 0
