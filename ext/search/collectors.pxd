# The collectors that need every match. top_k.pxd has the one that prunes, and sorting.pxd one more.
#
# They get their matches after all segments are ranked, so that a column that is not built in time
# costs no hit. A field is a Field of index/schema/fields.py.

from libc.stdint cimport uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.store.pages cimport PageReader


cdef enum:
    VALUES_BETWEEN_CLOCKS = 4096


cdef class Collector:
    # `matches` has four bytes for each id. TimeoutError ends the collecting; what it has stands.
    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1


cdef class MatchCollector(Collector):
    cdef readonly dict matches  # by the segment's id


# Goes through the values that the matches have, in order.
cdef class ValueCollector(Collector):
    cdef readonly object field

    cdef int add(self, bytes term, uint64_t matches) except -1


cdef class FacetCollector(ValueCollector):
    cdef readonly dict counts  # by term


cdef class StatsCollector(ValueCollector):
    cdef readonly bytes lowest, highest  # terms, or None
    cdef readonly uint64_t count  # of values
    cdef long double total  # if they are numbers


# A bucket goes from one term up to the next. It counts a document once.
cdef class RangeCollector(Collector):
    cdef readonly object field
    cdef list edges
    cdef readonly list counts
