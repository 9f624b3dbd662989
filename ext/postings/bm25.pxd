# BM25 as Lucene computes it, rounding included.

from libc.math cimport log
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.machine cimport bit_width


cdef enum:
    EXACT_LENGTHS = 24
    # A bound is a byte: `bound / FULL_BOUND` of a term's weight is at least its score.
    FULL_BOUND = 255
    HIGHEST_RANK = 45  # No document's rank adds more to its score.


# One byte: small lengths as they are, the rest of a larger one to four significant bits.
cdef inline uint8_t encode_length(uint32_t length) noexcept nogil:
    if length < EXACT_LENGTHS + 8:
        return length
    length = min(length, 0x7FFFFFFFU) - EXACT_LENGTHS
    cdef int shift = bit_width(length) - 4
    return EXACT_LENGTHS + ((length >> shift & 7) | (shift + 1) << 3)


cdef inline uint32_t decode_length(uint8_t code) noexcept nogil:
    if code < EXACT_LENGTHS + 8:
        return code
    code -= EXACT_LENGTHS
    return EXACT_LENGTHS + (<uint32_t>(code & 7 | 8) << ((code >> 3) - 1))


# For each length code, 1 / K in the formula `weight * tf / (tf + K)`.
cdef inline void fill_norms(float* norms, float k1, float b, float mean_length) noexcept nogil:
    cdef float one = 1
    cdef int code
    for code in range(256):
        norms[code] = one / (k1 * ((one - b) + b * <float>decode_length(code) / mean_length))


cdef inline float idf(uint64_t documents, uint64_t frequency) noexcept nogil:
    # A CIFF file may say that its collection is smaller than its lists show it to be.
    documents = max(documents, frequency)
    return <float>log(1 + (documents - frequency + 0.5) / (frequency + 0.5))


# A score never falls as this rises, rounding included, so pruning can compare it instead.
cdef inline float strength(uint32_t frequency, float norm) noexcept nogil:
    return <float>frequency * norm


cdef inline float term_score(float weight, float strength) noexcept nogil:
    return weight - weight / (<float>1 + strength)


# Never 0, which marks an empty word of a bitmap.
cdef inline uint8_t bound_of(float strength) noexcept nogil:
    return min(<int>(term_score(FULL_BOUND, strength)) + 1, <int>FULL_BOUND)
