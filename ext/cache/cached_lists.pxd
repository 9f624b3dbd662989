# The caches' side of the executor's ListSource.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.cache.list_choice cimport Choice, Choices
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.list_source cimport ListSource
from searchnode.native.store.block_cache cimport BlockCache


# What a node holds for its segments, beside their own lists. The GIL is its lock.
cdef class SegmentCaches:
    cdef BlockCache blocks
    cdef Counters counters
    cdef public Projections projections  # or None
    cdef public bint counts_projections
    cdef public dict static  # complete StaticCaches, by segment id. It is replaced, never changed.
    # Where static items are counted. NULL for a kind that the cache plan, if there is one, lacks.
    cdef Level* pairs
    cdef Level* lists
    cdef Level* documents

    # From the static cache, or None.
    cdef bytes document(self, const SegmentView* segment, uint32_t number)


# For one query at a time.
cdef class CachedLists(ListSource):
    cdef SegmentCaches caches
    cdef Buffer union_parts
    cdef uint64_t queries

    # Of this query.
    cdef Projections projections  # or None
    cdef dict static
    cdef bint uses_pairs, avoids_projections, times_lookups
    cdef uint64_t projections_used, lookup_nanoseconds

    # Of the conjunction at hand.
    cdef Choices choices  # none if it is not worth a projection
    cdef bint has_static_pair
    cdef const SegmentView* segment
    cdef const TermInfo* terms
    cdef uint64_t cost_before

    # Before a query. Without `uses_caches`, it takes no projection and no static pair.
    cdef void reset(self, bint uses_caches) noexcept
    # After a query that had so many required terms.
    cdef void count(self, int terms) noexcept

    cdef int choose(self, int count) except -1
    cdef bint open_projections(self) except -1
    cdef int open_projection(self, Choice* choice) except -1
    cdef int add_clause(self, Conjunction matches, int term, int count, float weight) except -1
