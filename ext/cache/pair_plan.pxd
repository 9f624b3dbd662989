# One query's rarest required terms in one segment, their pairs, and what reading them would cost
# with and without each pair's projection. It outlives a query's attempts, so that all go by what
# was in memory when the first began.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.cache.cost_model cimport PAIRED_TERMS, Benefit, Shape
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.query cimport Query
from searchnode.native.store.block_cache cimport CachedReader


cdef enum:
    MAX_PAIRS = 28  # of PAIRED_TERMS

cdef struct PairedTerm:
    int place  # among the query's terms
    Shape shape  # a guess, until the term is known
    float size
    bint is_held  # by the static cache
    float reads_done  # of those of its shape, by this query for building

cdef struct Pair:
    uint64_t hash
    int first, second  # places among the paired terms
    int slot  # in the directory, or NO_SLOT
    Shape shape  # of its projection
    float size
    bint is_built  # by this query

cdef struct Cost:
    float total  # nanoseconds, with those of the reads; or for SCAN, bytes
    float reads


cdef class PairPlan:
    cdef uint64_t segment
    cdef float documents, read_price
    cdef Benefit benefit
    cdef bint has_phrase
    cdef int term_count, pair_count
    cdef PairedTerm terms[<int>PAIRED_TERMS]  # in the query's order
    cdef Pair pairs[<int>MAX_PAIRS]
    cdef dict projections  # by the places of the pairs that have one; or None
    # A bit for each pair: whose projection is read; and that is not to be built, or no more.
    cdef uint32_t chosen, passed
    cdef bint is_counted  # by the admission
    # Of the attempt at hand. The row is NULL until that has come to the segment.
    cdef uint32_t opened  # pairs
    cdef uint32_t counted_lists  # a bit for each term whose own list is among the query's bytes
    cdef TermInfo* row
    cdef uint8_t* is_known

    # Finds the terms and the pairs. `static` may be None.
    cdef void survey(
        self, Query query, const SegmentView* segment, CachedReader reader, StaticCache static
    ) noexcept
    # Corrects the guesses by the terms that are known by now.
    cdef void learn(self) noexcept
    # Whether both terms are known, and no term that seems rarer is still to be read.
    cdef bint is_in_hand(self, const Pair* pair) noexcept
    # Guesses the projection of a pair that has none.
    cdef void guess(self, Pair* pair) noexcept
    # Of the conjunction, if it reads the projections of those pairs.
    cdef Cost cost(self, uint32_t pairs) noexcept
    # The bytes of a pair's lists that the query would not read, for a stored projection.
    cdef float spared_bytes(self, const Pair* pair) noexcept
    # What it would take more if the query built a pair's projection first, and then read that.
    cdef float cost_to_build(self, int pair) noexcept
    cdef void note_built(self, int pair, float size, float count) noexcept
    # Adds to `chosen`, of those pairs, each one that lowers the cost most.
    cdef void choose(self, uint32_t pairs) noexcept
