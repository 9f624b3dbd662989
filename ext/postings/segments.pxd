# The segments of one generation, with the statistics of the whole index.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.lexicon cimport Lexicon


cdef struct SegmentView:
    uint64_t id
    void* lexicon  # a Lexicon
    void* columns  # Columns
    void* ids  # Ids
    void* stored  # Records of zstd frames, or NULL
    const uint8_t* deleted  # a bit for each document, or NULL
    const float* norms  # for each length code
    uint32_t base  # the number in the index of its first document
    uint32_t documents
    # A longer mean length raises a score by no more than the ratio of the means.
    float bound_scale
    const float* ranks  # what each document adds to its score; or NULL
    float best_rank


cdef class SegmentSet:
    cdef SegmentView* views
    cdef int count
    cdef uint32_t documents  # deleted ones too, until a merge drops them
    cdef uint64_t collection_size  # the same; in a shard, those of all the shards
    cdef float norms[256]
    cdef Buffer memory
    cdef list owners
    cdef bytes ids  # a hash of theirs
    cdef bint has_ranks
    cdef public bint is_direct  # whether its readers are to go past the page cache


cdef inline const SegmentView* segment_of(SegmentSet segments, uint32_t document) noexcept:
    cdef const SegmentView* view = segments.views
    while document - view.base >= view.documents:
        view += 1
    return view


# Enough of a view to read a lexicon's lists, as if no document were deleted.
cdef inline SegmentView bare_view(Lexicon lexicon) noexcept:
    return SegmentView(0, <void*>lexicon, NULL, NULL, NULL, NULL, NULL, 0, 0, 1, NULL, 0)
