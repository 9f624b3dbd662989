# The declarations of ext/simd/simd.h, which has the comments.

from libc.stdint cimport uint8_t, uint32_t, uint64_t


cdef extern from "simd.h" nogil:
    enum: MAX_CHUNK
    const uint32_t NO_DOCUMENT

    ctypedef struct InstructionSet:
        const char* name
        void (*unpack)(const uint8_t*, int, int, uint32_t*) noexcept nogil
        void (*sum_gaps)(uint32_t*, int, uint32_t) noexcept nogil
        void (*unpack_ids)(const uint8_t*, int, int, uint32_t, uint32_t*) noexcept nogil
        int (*find)(const uint8_t*, int, uint32_t) noexcept nogil
        int (*mark_in_chunk)(const uint32_t*, uint32_t, const uint32_t*, uint8_t*) noexcept nogil
        int (*locate_in_chunk)(const uint32_t*, uint32_t, const uint32_t*, uint32_t*) noexcept nogil
        int (*keep_marked)(uint32_t*, const uint8_t*, int) noexcept nogil
        void (*rank_in_bitmap)(
            const uint8_t*, const uint8_t*, uint32_t, const uint32_t*, int, uint32_t*
        ) noexcept nogil
        void (*and_words)(uint64_t*, const uint8_t*, int) noexcept nogil
        uint64_t (*count_bits)(const uint64_t*, int) noexcept nogil
        void (*add_bounds)(float*, const uint8_t*, float, int) noexcept nogil
        void (*score_postings)(
            const uint32_t*, const uint32_t*, uint32_t, int, const uint8_t*, const float*, float,
            float*,
        ) noexcept nogil
        int (*keep_above)(uint32_t*, float*, int, float) noexcept nogil
        int (*select_above)(const float*, int, float, uint32_t*) noexcept nogil
        size_t (*select_bit)(const uint8_t*, uint32_t) noexcept nogil
        uint32_t (*crc32c)(uint32_t, const uint8_t*, size_t) noexcept nogil


# The set in use.
cdef InstructionSet simd
