# Chooses what to read for each of a conjunction's rarest terms: its list, or a projection of it
# onto another. A pair in the static cache is a projection both ways.

from libc.stdint cimport uint8_t, uint32_t

from searchnode.native.cache.directory cimport PAIRED_TERMS
from searchnode.native.cache.projections cimport Projections
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentView


cdef struct Choice:
    int term  # its place in the conjunction
    int partner  # a place among the choices
    uint32_t projection  # its number; any other if it is static; 0 for the term's own list
    bint is_static
    bint is_implied  # by the projection of a term that is not
    ListInfo list  # Until a projection is opened, only its count is known.
    const uint8_t* block  # the first of a projection that is open, or NULL

cdef struct Choices:
    Choice of[<int>PAIRED_TERMS]  # the rarest first
    int count
    int lead  # the one with the shortest list


cdef void pick_rarest(Choices* choices, const TermInfo* terms, int count) noexcept
# S4 of Feuerstein and Tolosa: every pair is tried, and each term takes its shortest. Returns
# whether the cache has any.
cdef bint choose_static(Choices* choices, const TermInfo* terms, StaticCache cache) noexcept
cdef void choose_projections(
    Choices* choices, const TermInfo* terms, const SegmentView* segment, Projections projections
) noexcept
cdef void mark_implied(Choices* choices) noexcept
