# The collectors that need every match. top_k.pxd has the one that prunes.
#
# They get their matches after all segments are ranked, so that a column that is not built in time
# costs no hit. A field is a Field of index/schema/fields.py.

from searchnode.native.base.budget cimport Budget
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.store.pages cimport PageReader


cdef class Collector:
    # `matches` has four bytes for each id. TimeoutError ends the collecting; what it has stands.
    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1


cdef class FacetCollector(Collector):
    cdef object field
    cdef dict counts  # by term


cdef class SortCollector(Collector):
    cdef list order  # (field, is_descending)
    cdef size_t depth
    cdef dict values  # of the first documents in each segment

    # Their numbers in the index. Ties stay in order of insertion.
    cdef list documents(self)
