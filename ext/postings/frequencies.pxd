# A term's document frequency over many segments, for a reader that wants none of its lists.
#
# The block cache keeps the sum over the large segments, which outlast most commits. An entry for
# each of them, with its list, took 9.7 reads a query where this takes 5.5 (four shards, 10 MB).

from libc.stdint cimport uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.store.pages cimport PageReader


cdef uint64_t document_frequency(SegmentSet segments, PageReader reader, Slice text) except? 0
