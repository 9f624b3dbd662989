# The segments of one generation, with the statistics of the whole index.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.buffer cimport Buffer
from searchnode.native.tokenizer cimport Tokenizer


cdef struct SegmentView:
    uint64_t id
    void* lexicon  # a Lexicon
    void* ids  # KeyedRecords
    const uint8_t* deleted  # a bit for each document, or NULL
    uint32_t base  # the number in the index of its first document
    uint32_t documents
    # A longer mean length raises a score by no more than the ratio of the means.
    float bound_scale


cdef class SegmentSet:
    cdef SegmentView* views
    cdef int count
    cdef uint32_t documents  # deleted ones too, until a merge drops them
    cdef float norms[256]
    cdef Buffer memory
    cdef object owners
    cdef readonly Tokenizer tokenizer

    # The best-first `hits` as Hit objects. `names` and `as_json` go to `self.fields`.
    cdef list hit_objects(self, const uint64_t* hits, int count, object names, bint as_json)
    cdef const SegmentView* holder(self, uint32_t document) noexcept
