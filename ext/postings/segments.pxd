# The segments of one generation, with the statistics of the whole index.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Level
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.base.machine cimport load_shared
from searchnode.native.cache.static_cache cimport Shelf
from searchnode.native.indexing.tokenizer cimport Tokenizer


cdef struct SegmentView:
    uint64_t id
    void* lexicon  # a Lexicon
    void* ids  # KeyedRecords
    const uint8_t* deleted  # a bit for each document, or NULL
    uint32_t base  # the number in the index of its first document
    uint32_t documents
    # A longer mean length raises a score by no more than the ratio of the means.
    float bound_scale
    const uint32_t* holders  # in a shard: each term's documents in the whole collection; else NULL
    uint64_t shelf  # for `shelf_of`


cdef class SegmentSet:
    cdef SegmentView* views
    cdef int count
    cdef uint32_t documents  # deleted ones too, until a merge drops them
    cdef uint64_t collection_size  # the same; in a shard, those of all the shards
    cdef float norms[256]
    cdef Buffer memory
    cdef list owners, readers
    cdef public Shelf answers  # the planned ones, or None
    cdef readonly Tokenizer tokenizer

    # The best-first `hits` as Hit objects; None if their stored documents exceed `most_bytes`.
    # With `as_json`, fields stay the JSON that they came in, for a response to copy.
    # Unless `planned` is NULL, documents are looked for on the shelves, and counted there.
    # The page ends early if the budget's time does.
    cdef list hit_objects(
        self, const uint64_t* hits, int count, object names, bint as_json, size_t most_bytes,
        Level* planned, Budget budget,
    )
    cdef bytes stored_json(self, const SegmentView* view, uint32_t number, Level* planned)
    cdef const SegmentView* holder(self, uint32_t document) noexcept


# A Shelf, or NULL. It may be put up while a query runs.
cdef inline void* shelf_of(const SegmentView* view) noexcept nogil:
    return <void*><size_t>load_shared(&view.shelf)


cdef inline uint32_t holders_of(const SegmentView* view, const TermInfo* term) noexcept nogil:
    if view.holders != NULL and term.list.count:
        return view.holders[term.number]
    return term.list.count
