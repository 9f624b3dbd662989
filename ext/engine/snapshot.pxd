# One generation, as the engine needs it: its segments, its analyser and its stored documents.

from libc.stdint cimport uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.cache.cached_lists cimport SegmentCaches
from searchnode.native.indexing.tokenizer cimport Tokenizer
from searchnode.native.postings.segments cimport SegmentSet


cdef class BaseSnapshot(SegmentSet):
    cdef readonly Tokenizer tokenizer
    cdef bint has_positions
    cdef list readers  # for each segment, from a document's number to its JSON; or None

    # The best-first `hits` as Hit objects; None if their stored documents exceed `max_bytes`.
    # With `as_json`, fields stay the JSON that they came in, for a response to copy.
    # `caches` may be None. The page ends early if the budget's time does.
    cdef list hit_objects(
        self, const uint64_t* hits, int count, object names, bint as_json, size_t max_bytes,
        SegmentCaches caches, Budget budget,
    )
