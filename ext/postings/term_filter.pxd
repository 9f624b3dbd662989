# A Bloom filter of a segment's terms, which stays in memory. It spares most terms that the segment
# lacks their read, and their entry in the cache. A term's bits all lie in one word.

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport Buffer, Slice, scratch
from searchnode.native.base.hash_table cimport home_of
from searchnode.native.base.machine cimport load64, store64


cdef enum:
    FILTER_BITS = 7  # for each term. About one in twenty that are absent then passes.


cdef inline uint64_t bits_for(uint64_t hash) noexcept nogil:
    return (
        1ULL << (hash & 63) | 1ULL << (hash >> 6 & 63)
        | 1ULL << (hash >> 12 & 63) | 1ULL << (hash >> 18 & 63)
    )


cdef inline const uint8_t* word_for(Slice filter, uint64_t hash) noexcept nogil:
    return filter.data + 8 * home_of(hash, filter.size // 8)


cdef inline bint may_have(Slice filter, uint64_t hash) noexcept nogil:
    """An empty filter is none."""
    return not filter.size or not bits_for(hash) & ~load64(word_for(filter, hash))


cdef inline int fill_filter(Buffer* filter, const uint64_t* hashes, size_t count) except -1 nogil:
    cdef size_t i, size = 8 * (count * FILTER_BITS // 64 + 1)
    cdef uint8_t* word
    memset(scratch(filter, size), 0, size)
    for i in range(count):
        word = <uint8_t*>word_for(Slice(filter.data, size), hashes[i])
        store64(word, load64(word) | bits_for(hashes[i]))
    return 0
