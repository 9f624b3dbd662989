# Chooses, for each of a conjunction's rarest terms, a pair of the static cache to read for it.

from searchnode.native.cache.cost_model cimport PAIRED_TERMS
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo


cdef struct Choice:
    int term  # its place in the conjunction
    int partner  # a place among the choices; -1 if it has no pair
    bint is_implied  # by the pair of a term that is not
    ListInfo list

cdef struct Choices:
    Choice of[<int>PAIRED_TERMS]  # the rarest first
    int count
    int lead  # the one with the shortest list


# S4 of Feuerstein and Tolosa: every pair is tried, and each term takes its shortest. Without any,
# there are no choices.
cdef void choose_static(
    Choices* choices, const TermInfo* terms, int count, StaticCache cache
) noexcept
