# Simple9 and Simple16, with the signatures of codecs.pxd.

from libc.stdint cimport uint8_t, uint32_t


cdef uint8_t* encode_simple9(const uint32_t* values, int count, uint8_t* code) noexcept nogil
cdef uint8_t* encode_simple16(const uint32_t* values, int count, uint8_t* code) noexcept nogil
cdef const uint8_t* decode_simple9(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil
cdef const uint8_t* decode_simple16(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil
