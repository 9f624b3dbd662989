# The caches' side of the executor's ListSource.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.cache.list_choice cimport Choices
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.cursor cimport Work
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
    cdef public double read_price  # the nanoseconds of a request to the disk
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
    cdef list plans  # a PairPlan for each segment that has one; or None
    cdef bint is_hit  # of a stored projection
    cdef uint64_t lookup_nanoseconds
    cdef Choices choices  # of the conjunction at hand

    # Before a query. Without `uses_caches`, it takes no projection and no static pair. `plans` are
    # those of an earlier attempt, or None.
    cdef void reset(self, bint uses_caches, list plans) noexcept
    # After a query that had so many required terms, and before the executor has finished.
    cdef int count(self, int terms, const Work* work) except -1
    # After a ProjectionGoneError, for the query to start over.
    cdef void avoid_projections(self) noexcept

    cdef void choose(self, const SegmentView* segment, const TermInfo* terms, int count) noexcept
    cdef int add_clause(
        self, Conjunction matches, const SegmentView* segment, const TermInfo* terms, int term,
        int count, float weight,
    ) except -1
