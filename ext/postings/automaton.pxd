# A Levenshtein automaton, in which a swap of two neighbouring letters is one edit.
#
# It is simulated with a word of bits for each number of edits (Wu and Manber, 1992). Bit i of row e
# says that what was read is within e edits of the pattern's first i letters.

from libc.stdint cimport uint8_t, uint32_t, uint64_t


cdef enum:
    MAX_EDITS = 2
    LONGEST_PATTERN = 62
    ASCII_LETTERS = 128
    NO_LETTER = 0x7FFFFFFF

cdef struct State:
    uint64_t rows[MAX_EDITS + 1]
    uint64_t swaps[MAX_EDITS + 1]  # What the next letter reaches, if it is swapped with the last.


cdef class Automaton:
    cdef int edits, length
    cdef State start
    # The pattern's distinct letters in order, and for each a bit after every place that has it.
    cdef uint32_t letters[LONGEST_PATTERN]
    cdef uint64_t places[LONGEST_PATTERN]
    cdef uint64_t ascii_places[ASCII_LETTERS]
    cdef int letter_count

    # Returns whether any text that starts so can be accepted.
    cdef bint step(self, const State* state, uint32_t letter, State* following) noexcept
    # From what was read to the pattern. More than `edits`, if it is not accepted.
    cdef int distance(self, const State* state) noexcept
    # The lowest letter above this one for which `step` may be true, or NO_LETTER.
    cdef uint32_t next_letter(self, const State* state, uint32_t letter) noexcept


# Moves `at` past one letter of UTF-8. Malformed bytes give some letter too.
cdef inline uint32_t read_letter(const uint8_t** at, const uint8_t* end) noexcept nogil:
    cdef uint32_t letter = at[0][0]
    cdef int following = (letter >= 0xC0) + (letter >= 0xE0) + (letter >= 0xF0)
    at[0] += 1
    if following:
        letter &= 0x3F >> following
    while following and at[0] < end:
        letter, following = letter << 6 | at[0][0] & 0x3F, following - 1
        at[0] += 1
    return letter


# Returns the end.
cdef inline uint8_t* write_letter(uint8_t* at, uint32_t letter) noexcept nogil:
    cdef int i, following = (letter >= 0x80) + (letter >= 0x800) + (letter >= 0x10000)
    at[0] = (0xFF80 >> following if following else 0) | letter >> 6 * following
    for i in range(1, following + 1):
        at[i] = 0x80 | letter >> 6 * (following - i) & 0x3F
    return at + following + 1
