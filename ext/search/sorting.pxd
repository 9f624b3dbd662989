# The collector that sorts by fields and by the score, and may keep one match for each value.

from libc.stdint cimport uint64_t

from searchnode.native.search.collectors cimport Collector


cdef class SortCollector(Collector):
    cdef list order  # (field, is_descending), where None is the score
    cdef size_t depth
    cdef bint needs_scores
    # If so, a float for each of the next matches. Any beyond those are left out.
    cdef bytes scores
    cdef dict values  # of the first documents in each segment
    # Then their values need not be looked up, and they are in that from the last to the first.
    cdef bint is_for_one_segment

    # Or None. The matches with the same lowest value of it are a group, as is each that has none.
    cdef object distinct
    cdef bint counts_all
    cdef set groups  # their terms; unless it `counts_all`, only enough to exceed `depth`
    cdef uint64_t ungrouped

    # Their numbers in the index. Ties stay in order of insertion.
    cdef list documents(self)
    cdef uint64_t group_count(self) noexcept
