# One generation, as the engine needs it: its segments, its analyser and its stored documents.

from libc.stdint cimport uint64_t

from searchnode.native.cache.cached_lists cimport SegmentCaches
from searchnode.native.engine.page cimport Page
from searchnode.native.indexing.tokenizer cimport Tokenizer
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.store.pages cimport PageReader


cdef class BaseSnapshot(SegmentSet):
    cdef readonly Tokenizer tokenizer
    cdef bint has_positions
    cdef bint has_spellings  # as terms of their own, beside the stems
    cdef bint has_written_words  # Those, or terms that are not stemmed.
    cdef bint has_defaults  # for a search's parameters
    cdef dict named_fields  # How the terms start of each that a query may name. Or None.
    cdef dict synonyms  # as index/schema/synonyms.py has them by their first term; or None
    cdef dict known_options  # of recent searches, resolved
    cdef list decompressors  # for each segment, from a stored frame to its JSON

    # The best-first `hits` as Hit objects; None if their stored documents exceed `max_bytes`.
    # Without a `page` they are only ids and scores. `caches` may be None.
    # The page ends early if the budget's time does.
    cdef list hit_objects(
        self, const uint64_t* hits, int count, Page page, size_t max_bytes, SegmentCaches caches,
        PageReader reader,
    )
