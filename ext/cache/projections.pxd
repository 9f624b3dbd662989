# The second level, as a query meets it: `stand_in` for each segment before each of its terms is
# read and after the last, and `count` at the end. A query builds the projections that are due from
# the lists that it has in hand, and leaves them in `built` for the node to write.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.counters cimport Level
from searchnode.native.cache.admission cimport Admission
from searchnode.native.cache.cost_model cimport Benefit
from searchnode.native.cache.directory cimport Directory
from searchnode.native.cache.pair_plan cimport PairPlan
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.query cimport Query
from searchnode.native.store.block_cache cimport CachedReader
from searchnode.native.store.streams cimport File


cdef class Projections:
    cdef readonly Directory directory
    cdef readonly Admission admission
    cdef File store
    cdef Level* level
    cdef object counters
    cdef Benefit benefit
    # With the index in memory, a query whose shortest list has fewer postings is over sooner than
    # a projection is found; and below the second, sooner than its pairs are counted.
    cdef uint32_t min_lead, min_counted_lead
    cdef uint32_t min_documents  # of a segment
    cdef dict built  # by hash
    cdef readonly size_t built_bytes
    cdef public size_t batch_size  # With so much built, the node is to take it.
    cdef public bint is_paused  # in its building
    cdef public size_t largest  # of one projection
    cdef readonly uint64_t blocks_read  # for building

    # None if the query is not worth one.
    cdef PairPlan plan(
        self, Query query, const SegmentView* segment, TermInfo* row, uint8_t* is_known,
        CachedReader reader, StaticCache static,
    )
    # Returns False if nothing matches.
    cdef bint stand_in(
        self, PairPlan plan, Query query, const SegmentView* segment, CachedReader reader,
        Conjunction spare, uint64_t* list_bytes,
    ) except -1
    # After a query whose conjunctions cost so much. Returns whether it used a stored projection.
    cdef bint count(self, list plans, double cost) except -1
    # Those that a query could not read.
    cdef void forget(self, list plans) noexcept

    cdef int note_stored(
        self, PairPlan plan, int place, const SegmentView* segment, CachedReader reader
    ) except -1
    cdef bint open_chosen(
        self, PairPlan plan, Query query, const SegmentView* segment, CachedReader reader
    ) except -1
    cdef bint build(
        self, PairPlan plan, int place, float benefit, const SegmentView* segment,
        CachedReader reader, Conjunction spare,
    ) except -1
