# The collector of the best hits, and of the count.
#
# A hit is one number: its score's bits, then its document's number in the index, inverted.
# So the higher number is the better hit, and of equal scores the one added first wins.

from libc.float cimport FLT_EPSILON
from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.machine cimport bits_float, float_bits


cdef struct TopK:
    int depth
    uint64_t* hits  # a heap with the worst on top, until `sort_hits`
    int hit_count
    uint64_t total  # the matches seen, which are all of them up to `depth`


cdef inline uint64_t hit_of(double score, uint32_t document) noexcept nogil:
    return <uint64_t>float_bits(<float>score) << 32 | <uint32_t>~document


cdef inline float score_of(uint64_t hit) noexcept nogil:
    return bits_float(hit >> 32)


cdef inline uint32_t document_of(uint64_t hit) noexcept nogil:
    return ~<uint32_t>hit


# Bounds and partial scores are rounded otherwise than a score, by a few units in the last place of
# the weights for each term. Pruning leaves several times that.
cdef inline float rounding_slack(float total_weight, int terms) noexcept nogil:
    return total_weight * FLT_EPSILON * (4 * terms + 32)


# What a match must score above. Nothing is pruned until more are known than hits are wanted.
cdef inline float threshold_of(const TopK* top, float slack) noexcept nogil:
    if top.total <= <uint64_t>top.depth:
        return 0
    return max(score_of(top.hits[0]) - slack, <float>0)


cdef inline void offer(TopK* top, uint64_t hit) noexcept nogil:
    cdef int place = top.hit_count
    if place == top.depth:
        if hit > top.hits[0]:
            replace_worst(top.hits, top.depth, hit)
        return
    top.hit_count += 1
    while place and hit < top.hits[(place - 1) // 2]:
        top.hits[place] = top.hits[(place - 1) // 2]
        place = (place - 1) // 2
    top.hits[place] = hit


# Best first.
cdef inline void sort_hits(TopK* top) noexcept nogil:
    cdef uint64_t worst
    cdef int left
    for left in range(top.hit_count - 1, 0, -1):
        worst = top.hits[0]
        replace_worst(top.hits, left, top.hits[left])
        top.hits[left] = worst


cdef inline void replace_worst(uint64_t* heap, int count, uint64_t hit) noexcept nogil:
    cdef int child, place = 0
    while (child := 2 * place + 1) < count:
        child += child + 1 < count and heap[child + 1] < heap[child]
        if hit < heap[child]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = hit
