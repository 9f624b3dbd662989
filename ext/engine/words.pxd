# Builds a query whose words may have several forms. The parser calls `add` for each part of the
# text. After that the expander may add forms, and then `fill` gives them all to the query.

from searchnode.native.engine.snapshot cimport BaseSnapshot
from searchnode.native.search.query cimport Kind, Query, Role


# What the analysis makes of one position of a text.
cdef class Position:
    cdef bytes term
    cdef bytes spelling  # what prefixes and typos start from; or None
    cdef bint is_stop_word
    cdef list others  # the terms that cover it: joined words, and pairs of letters
    cdef bint is_paired  # Then only its pairs match, and not the letter by itself.
    cdef list synonyms  # each a tuple of terms


cdef class TypedWord:
    cdef int node
    cdef bint is_counted
    cdef bytes spelling  # or None
    cdef bint is_unfinished
    cdef tuple fields  # how its terms start
    cdef dict forms  # (role, edits) by (term, phrase)

    # The first way that a term is added stands, unless a later one has fewer edits.
    cdef int add_form(self, bytes term, Role role, int edits, int phrase) except -1


cdef class Words:
    cdef Query query
    cdef BaseSnapshot snapshot
    cdef bint keeps_stop_words, dropped_stop_words
    cdef bint has_alternatives  # Without any, and without options, a plain tree is the same query.
    cdef dict words  # by what makes two the same
    cdef list sequence  # their numbers, as typed
    cdef set typed_terms
    cdef TypedWord field_word  # or None

    # As `Parser.add`. With `is_unfinished`, the text's last word may be only the start of one.
    cdef int add(
        self, Kind kind, int parent, str text, bint is_scored, tuple fields, bint is_unfinished
    ) except -1
    cdef int fill(self, bint has_proximity) except -1

    cdef list positions(self, str text)
    cdef int find_synonyms(self, list positions) except -1
    cdef int add_word(
        self, Position position, int parent, tuple fields, bint is_unfinished
    ) except -1
