# Decides which projections are worth building (Long and Suel, 2005).
#
# It counts what each pair would have saved, over a window of the last queries. A pair is due from
# its `min_accesses` on and, given a `target_share`, once those savings exceed a multiple of what it
# costs to build. A controller moves that multiple, to hold building near that share of the work
# plus what projections have saved.

from libc.stdint cimport uint64_t

from searchnode.native.cache.directory cimport Directory, PairCount
from searchnode.native.cache.pair_plan cimport PairPlan


cdef class Admission:
    cdef Directory directory
    cdef public int min_accesses
    cdef readonly uint64_t accesses  # that this worker has counted
    cdef public double target_share
    # For the greedy selection: where to append its chances, or None; and the hashes of the pairs
    # that it has selected, which are due at their next access.
    cdef public object chances
    cdef public set selected
    cdef public bint takes_only_selected

    # Before a query: the pair that it is to build next, or -1; and what that saves a query.
    cdef int next_due(self, PairPlan plan, float* benefit) except -2
    # Once it has tried. A pair that has turned out too large starts with a debt.
    cdef void note_building(self, uint64_t hash, float cost, bint was_built) noexcept
    # After a query that took so many times what was forecast, and that projections saved so much.
    cdef int count(self, PairPlan plan, float scale, float saved) except -1

    cdef PairCount* find(self, uint64_t hash) noexcept
    cdef PairCount* find_or_add(self, uint64_t hash) noexcept
    cdef int note_chances(self, PairPlan plan) except -1
