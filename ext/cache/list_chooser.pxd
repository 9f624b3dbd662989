# Chooses what to read for each term in one segment: its list, or a projection of it onto
# another term of the query. A planned pair is a projection both ways. A trace may lead them all.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.cache.directory cimport PAIRED_TERMS, Board
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.base.counters cimport Tally
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.cache.tracer cimport Tracer


# One of the rarest terms.
cdef struct Choice:
    int term  # its place in the query
    int partner  # a place among the choices
    uint32_t projection  # or 0 for the term's own list; or SHELVED
    bint is_implied  # by the projection of a term that is not, or by the trace
    ListInfo list
    const uint8_t* block  # the first of a projection that is open, or NULL


cdef class Planner:
    cdef BlockCache cache
    cdef Tracer tracer
    # Sums, which grow until `reset`.
    cdef uint64_t list_bytes, projections_used, lookup_nanoseconds
    cdef Tally planned_lists, planned_pairs
    cdef bint times_lookups, uses_planned_lists, uses_planned_pairs
    cdef uint32_t unreported  # plans since the keeper was last told of one
    cdef list notes  # for `explain`: a dict for each list that is opened. Else None.

    cdef Choice choices[PAIRED_TERMS]
    cdef int choice_count  # 0 if the query is not worth a projection
    cdef int lead  # the choice with the shortest projection, if it has one
    cdef bint has_planned_pair

    cdef int reset(self) except -1 nogil
    # Points the terms' lists to the segment's shelf, where they are on it.
    cdef void use_shelf(self, const SegmentView* segment, TermInfo* terms, int count) noexcept nogil
    # Sets `matches` up, unless an empty projection or trace shows that there are none.
    # `projections` may be None.
    cdef bint plan(
        self, Conjunction matches, const SegmentView* segment, const float* norms,
        const TermInfo* terms, const float* weights, int count, Projections projections,
    ) except -1 nogil
    # Counts a term's list; or its projection onto a partner, unless those two are NULL.
    cdef int note_list(
        self, const SegmentView* segment, const TermInfo* term, const ListInfo* projection,
        const TermInfo* partner,
    ) except -1 nogil
    # Adds to the notes of a plan that has run.
    cdef int note_reads(self, Conjunction matches) except -1 nogil

    cdef bint choose_sources(
        self, const SegmentView* segment, const TermInfo* terms, int count, Projections projections
    ) except -1 nogil
    cdef void pick_rarest(self, const TermInfo* terms, int count) noexcept nogil
    cdef void choose(
        self, const SegmentView* segment, const TermInfo* terms, Board board
    ) noexcept nogil
    cdef bint choose_planned(
        self, const SegmentView* segment, const TermInfo* terms
    ) noexcept nogil
    cdef void find_lead(self) noexcept nogil
    cdef void keep_time_savers(
        self, uint32_t documents, const TermInfo* terms, uint32_t always_taken
    ) noexcept nogil
    cdef int choose_trace(
        self, const SegmentView* segment, const TermInfo* terms, Projections projections
    ) except -1 nogil
    cdef void mark_implied(self) noexcept nogil
    cdef int open_projection(
        self, Choice* choice, uint64_t segment, const TermInfo* terms, Projections projections
    ) except -1 nogil
