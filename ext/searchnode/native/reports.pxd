from libc.stdint cimport uint64_t

from searchnode.native.conjunction cimport Conjunction
from searchnode.native.lexicon cimport TermInfo
from searchnode.native.planner cimport Planner
from searchnode.native.projections cimport Projections
from searchnode.native.segments cimport SegmentView


# For the planner's last plan, which cost so much and found so many. `projections` may be None.
cdef int report(
    Planner planner, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
    uint64_t cost, uint64_t found, Projections projections,
) except -1 nogil
