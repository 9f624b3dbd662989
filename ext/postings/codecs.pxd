# Integer codecs behind one interface. Each codes from 1 to MAX_CHUNK values of 32 bits.

from libc.stdint cimport uint8_t, uint32_t

from searchnode.native.simd.dispatch cimport MAX_CHUNK


cdef enum:
    # No codec takes more than eight bytes a value, and eight of its own.
    LONGEST_CODE = 8 * MAX_CHUNK + 8

# Returns the end of what it wrote.
ctypedef uint8_t* (*Encoder)(const uint32_t* values, int count, uint8_t* code) noexcept nogil
# Returns the end of what it read, or NULL if the code is malformed or runs past `end`.
# OVERREAD bytes after `end` must be readable, and `values` needs room for DECODED_ROOM.
ctypedef const uint8_t* (*Decoder)(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil

cdef enum:
    DECODED_ROOM = MAX_CHUNK + 32

cdef struct Codec:
    Encoder encode
    Decoder decode
    # The code is a width in one byte, then the packed values: one can be read without the rest.
    bint is_packed

cdef const Codec* codec_named(str name) except NULL
# Four bytes a value. No index has it; a list in memory may.
cdef const Codec* raw_codec() noexcept nogil

# Writes `count` values of `width` bits, lowest first; returns the end. May spoil four more bytes.
cdef uint8_t* pack(const uint32_t* values, int count, int width, uint8_t* packed) noexcept nogil

cdef uint8_t* encode_packed(const uint32_t* values, int count, uint8_t* code) noexcept nogil
cdef uint8_t* encode_vbyte(const uint32_t* values, int count, uint8_t* code) noexcept nogil
cdef const uint8_t* decode_vbyte(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil


cdef inline size_t packed_size(size_t count, int width) noexcept nogil:
    return (count * width + 7) // 8
