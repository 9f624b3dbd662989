# Scores the matches of conjunctions, one segment after another, and keeps the best.
#
# A hit is one number: its score's bits, then its document's number in the index, inverted.
# So the higher number is the better hit, and of equal scores the one added first wins.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.base.machine cimport bits_float, float_bits


cdef class TopK:
    cdef int depth
    cdef bint counts_all
    cdef uint64_t* hits  # a heap with the worst on top, until `sort`
    cdef int hit_count
    # The number of matches; unless `counts_all`, only up to `depth`, and above that some of them.
    cdef uint64_t total

    cdef Buffer hit_memory, score_memory
    cdef uint32_t frequencies[BATCH_ROOM]
    cdef uint32_t columns[BATCH_ROOM]
    cdef float partial_scores[BATCH_ROOM]
    cdef float norms[BATCH_ROOM]

    cdef int reset(self, int depth, bint counts_all) except -1 nogil
    # Clauses must have been added in the terms' sorted order, in which scores are summed.
    # `base` is the number in the index of the segment's first document.
    cdef int collect(self, Conjunction matches, uint32_t base) except -1 nogil
    # Best first.
    cdef void sort(self) noexcept nogil

    cdef float floor(self, float slack) noexcept nogil
    cdef int score_batch(
        self, Conjunction matches, int count, uint32_t base, float floor
    ) except -1 nogil
    cdef void offer(self, uint64_t hit) noexcept nogil


cdef inline uint64_t hit_of(double score, uint32_t document) noexcept nogil:
    return <uint64_t>float_bits(<float>score) << 32 | <uint32_t>~document


cdef inline float score_of(uint64_t hit) noexcept nogil:
    return bits_float(hit >> 32)


cdef inline uint32_t document_of(uint64_t hit) noexcept nogil:
    return ~<uint32_t>hit
