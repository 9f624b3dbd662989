from libc.stdint cimport uint64_t

from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.cache.list_chooser cimport Planner
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.segments cimport SegmentView


# For the planner's last plan, which cost so much and found so many. `projections` may be None.
cdef int report(
    Planner planner, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
    uint64_t cost, uint64_t found, Projections projections,
) except -1 nogil
