"""Bit packing, and the codecs of Zhang, Long and Suel (2008). docs/format.md has the layouts."""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport Slice, bytes_of, read_varint, write_varint
from searchnode.native.base.machine cimport (
    OVERREAD, bit_width, load64, nanoseconds, store32, trailing_zeros,
)
from searchnode.native.postings.word_codecs cimport (
    decode_simple9, decode_simple16, encode_simple9, encode_simple16,
)
from searchnode.native.simd.dispatch cimport simd

from searchnode.errors import SettingError


cdef uint8_t* pack(const uint32_t* values, int count, int width, uint8_t* packed) noexcept nogil:
    cdef uint64_t pending = 0, mask = (1ULL << width) - 1
    cdef int i, pending_bits = 0
    for i in range(count):
        pending |= (values[i] & mask) << pending_bits
        pending_bits += width
        # Stored whether whole or not, since a branch here would be unpredictable.
        store32(packed, <uint32_t>pending)
        packed += (pending_bits >> 5) * 4
        pending >>= pending_bits & 32
        pending_bits &= 31
    while pending_bits > 0:
        packed[0] = <uint8_t>pending
        packed += 1
        pending >>= 8
        pending_bits -= 8
    return packed


cdef uint8_t* write_packed(
    const uint32_t* values, int count, int width, uint8_t* code
) noexcept nogil:
    code[0] = width
    return pack(values, count, width, code + 1)


cdef uint8_t* encode_packed(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    cdef uint32_t all_bits = 0
    cdef int i
    for i in range(count):
        all_bits |= values[i]
    return write_packed(values, count, bit_width(all_bits), code)


cdef const uint8_t* decode_packed(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    cdef int width = code[0]
    cdef const uint8_t* after = code + 1 + packed_size(count, width)
    if width > 32 or after > end:
        return NULL
    simd.unpack(code + 1, width, count, values)
    return after


cdef uint8_t* encode_raw(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    return <uint8_t*>memcpy(code, values, 4 * count) + 4 * count


cdef const uint8_t* decode_raw(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    memcpy(values, code, 4 * count)
    return code + 4 * count


cdef Codec RAW = Codec(encode_raw, decode_raw, False)


cdef const Codec* raw_codec() noexcept nogil:
    return &RAW


cdef uint8_t* encode_vbyte(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    cdef int i
    for i in range(count):
        code = write_varint(code, values[i])
    return code


cdef const uint8_t* decode_vbyte(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    cdef int i
    for i in range(count):
        values[i] = <uint32_t>read_varint(&code)
        if code > end:
            return NULL
    return code


cdef uint8_t* encode_pfor(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    """Packs at the width that nine values in ten fit; the rest get their high bits patched in.

    The paper chains exceptions through their slots, which forces extra ones at small widths.
    A byte for each one's place does not, and lets the patches run independently.
    """
    cdef int with_width[33]
    cdef uint32_t high_bits[MAX_CHUNK]
    cdef int i, width = 32, exceptions = 0
    memset(with_width, 0, sizeof(with_width))
    for i in range(count):
        with_width[bit_width(values[i])] += 1
    while width and exceptions + with_width[width] <= count // 10:
        exceptions += with_width[width]
        width -= 1
    code = write_packed(values, count, width, code)
    code[0] = exceptions
    code += 1
    if not exceptions:
        return code
    exceptions = 0
    for i in range(count):
        if values[i] >> width:
            code[exceptions] = i
            high_bits[exceptions] = values[i] >> width
            exceptions += 1
    return encode_packed(high_bits, exceptions, code + exceptions)


cdef const uint8_t* decode_pfor(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    cdef uint32_t high_bits[DECODED_ROOM]
    cdef int i, width = code[0]
    code = decode_packed(code, end, count, values)
    if code == NULL or code >= end:
        return NULL
    cdef int exceptions = code[0]
    cdef const uint8_t* places = code + 1
    if not exceptions:
        return places
    if exceptions > count or width == 32 or places + exceptions >= end:
        return NULL
    code = decode_packed(places + exceptions, end, exceptions, high_bits)
    if code != NULL:
        for i in range(exceptions):
            values[places[i] % MAX_CHUNK] |= high_bits[i] << width
    return code


cdef uint8_t* encode_rice(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    """All the binary parts, packed; then all the unary parts, each some zeros and a one."""
    cdef uint64_t total = 0, bit = 0
    cdef int i
    for i in range(count):
        total += values[i]
    # The power of two at or below the mean keeps the unary parts under three bits a value.
    cdef int width = max(bit_width(total // count) - 1, 0)
    code = write_packed(values, count, width, code)
    memset(code, 0, packed_size(count, 3))
    for i in range(count):
        bit += values[i] >> width
        code[bit >> 3] |= 1 << (bit & 7)
        bit += 1
    return code + packed_size(bit, 1)


cdef const uint8_t* decode_rice(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    """The paper takes the unary parts a byte at a time; counting zeros takes them by the word."""
    cdef int i, one, width = code[0], word_start = 0, next_bit = 0
    code = decode_packed(code, end, count, values)
    if code == NULL or width == 32:
        return NULL
    cdef uint64_t word = load64(code)
    for i in range(count):
        while not word:
            word_start += 64
            if code + word_start // 8 >= end:
                return NULL
            word = load64(code + word_start // 8)
        one = word_start + trailing_zeros(word)
        word &= word - 1
        values[i] |= <uint32_t>(one - next_bit) << width
        next_bit = one + 1
    code += packed_size(next_bit, 1)
    return code if code <= end else NULL


NAMES = ("packed", "vbyte", "simple9", "simple16", "rice", "pfor")
cdef Codec codecs[6]
codecs[0] = Codec(encode_packed, decode_packed, True)
codecs[1] = Codec(encode_vbyte, decode_vbyte, False)
codecs[2] = Codec(encode_simple9, decode_simple9, False)
codecs[3] = Codec(encode_simple16, decode_simple16, False)
codecs[4] = Codec(encode_rice, decode_rice, False)
codecs[5] = Codec(encode_pfor, decode_pfor, False)


cdef const Codec* codec_named(str name) except NULL:
    if name not in NAMES:
        raise SettingError(f"There is no codec {name!r}; choose from {', '.join(NAMES)}.")
    return &codecs[<int>NAMES.index(name)]


def encode(str name, array):
    """Codes an `array("I")` of any length, a chunk at a time."""
    cdef Slice raw = bytes_of(array)
    cdef const uint32_t* values = <const uint32_t*>raw.data
    cdef const Codec* codec = codec_named(name)
    cdef uint8_t code[LONGEST_CODE]
    cdef Py_ssize_t start, count = raw.size // 4
    chunks = []
    for start in range(0, count, MAX_CHUNK):
        size = codec.encode(&values[start], min(count - start, <int>MAX_CHUNK), code) - code
        chunks.append(code[:size])
    return b"".join(chunks)


def decode(str name, bytes code, Py_ssize_t count):
    """The inverse of `encode`. Raises ValueError for a malformed code."""
    values = []
    decode_chunks(codec_named(name), code + bytes(OVERREAD), count, values)
    return values


def time_decoding(str name, bytes code, Py_ssize_t count):
    """The seconds that decoding takes, a chunk at a time into one buffer as a query does it."""
    cdef const Codec* codec = codec_named(name)
    padded = code + bytes(OVERREAD)
    cdef uint64_t started = nanoseconds()
    decode_chunks(codec, padded, count, None)
    return (nanoseconds() - started) / 1e9


cdef decode_chunks(const Codec* codec, bytes padded, Py_ssize_t count, list values):
    cdef const uint8_t* at = padded
    cdef const uint8_t* end = at + len(padded) - OVERREAD
    cdef uint32_t chunk[DECODED_ROOM]
    cdef int i, size
    while count > 0:
        size = min(count, <int>MAX_CHUNK)
        at = codec.decode(at, end, size, chunk)
        if at == NULL:
            raise ValueError("The code is malformed or cut short.")
        if values is not None:
            for i in range(size):
                values.append(chunk[i])
        count -= size
