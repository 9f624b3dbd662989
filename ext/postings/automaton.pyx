"""Accepts the texts within some edits of a pattern."""

cimport cython


@cython.final
cdef class Automaton:
    def __init__(self, str pattern not None, int edits):
        cdef int i
        if len(pattern) > LONGEST_PATTERN or not 0 <= edits <= MAX_EDITS:
            raise ValueError("The pattern is too long, or the edits are too many.")
        self.edits, self.length = edits, len(pattern)
        places = {}
        for place, letter in enumerate(pattern):
            places[letter] = places.get(letter, 0) | 2ULL << <int>place
        for i, letter in enumerate(sorted(places)):
            self.letters[i], self.places[i] = ord(letter), places[letter]
            if self.letters[i] < ASCII_LETTERS:
                self.ascii_places[self.letters[i]] = self.places[i]
        self.letter_count = len(places)
        for i in range(edits + 1):
            self.start.rows[i] = (2ULL << min(i, self.length)) - 1

    cdef bint step(self, const State* state, uint32_t letter, State* following) noexcept:
        cdef uint64_t places = 0, before, every = (2ULL << self.length) - 1
        cdef int i
        if letter < ASCII_LETTERS:
            places = self.ascii_places[letter]
        for i in range(self.letter_count if letter >= ASCII_LETTERS else 0):
            places |= self.places[i] if self.letters[i] == letter else 0
        following.rows[0] = state.rows[0] << 1 & places
        for i in range(1, self.edits + 1):
            before = state.rows[i - 1]
            following.rows[i] = every & (
                state.rows[i] << 1 & places  # the right letter
                | before  # one too many
                | before << 1  # a wrong one
                | following.rows[i - 1] << 1  # one left out
                | state.swaps[i] & places << 1
            )
            following.swaps[i] = before << 2 & places
        return following.rows[self.edits] != 0

    cdef int distance(self, const State* state) noexcept:
        cdef int edits = 0
        while edits <= self.edits and not state.rows[edits] >> self.length:
            edits += 1
        return edits

    cdef uint32_t next_letter(self, const State* state, uint32_t letter) noexcept:
        cdef uint64_t wanted = state.rows[self.edits] << 1 | state.swaps[self.edits] >> 1
        cdef int i
        if self.edits and state.rows[self.edits - 1]:  # With an edit to spare, any will do.
            return letter + 1
        for i in range(self.letter_count):
            if self.places[i] & wanted and self.letters[i] > letter:
                return self.letters[i]
        return NO_LETTER
