"""Simple9 and Simple16: as many values as fit in 28 bits, under 4 bits that say how they lie.

The last way of each holds one value. With all 28 bits set it is an escape, and the value is
the next word, so any 32-bit value can be coded.
"""

from searchnode.native.base.machine cimport load32, store32


cdef enum:
    DATA_BITS = 28
    ESCAPE = (1 << DATA_BITS) - 1

# One way to divide a word.
cdef struct Way:
    int count
    uint8_t widths[DATA_BITS]

cdef Way simple9[9]
cdef Way simple16[16]


cdef define(Way* ways, list divisions):
    for number, runs in enumerate(divisions):
        widths = [width for count, width in runs for _ in range(count)]
        ways[number].count = len(widths)
        for place, width in enumerate(widths):
            ways[number].widths[place] = width


define(simple9, [
    [(28, 1)], [(14, 2)], [(9, 3)], [(7, 4)], [(5, 5)], [(4, 7)], [(3, 9)], [(2, 14)], [(1, 28)],
])
define(simple16, [
    [(28, 1)], [(7, 2), (14, 1)], [(7, 1), (7, 2), (7, 1)], [(14, 1), (7, 2)], [(14, 2)],
    [(1, 4), (8, 3)], [(1, 3), (4, 4), (3, 3)], [(7, 4)], [(4, 5), (2, 4)], [(2, 4), (4, 5)],
    [(3, 6), (2, 5)], [(2, 5), (3, 6)], [(4, 7)], [(1, 10), (2, 9)], [(2, 14)], [(1, 28)],
])


cdef inline int fill_word(
    const Way* way, const uint32_t* values, int count, uint32_t* data
) noexcept nogil:
    """How many values this way takes; 0 if one of them is too wide for it."""
    cdef int i, shift = 0
    count = min(count, way.count)
    data[0] = 0
    for i in range(count):
        if values[i] >> way.widths[i]:
            return 0
        data[0] |= values[i] << shift
        shift += way.widths[i]
    return count


cdef uint8_t* encode_words(
    const Way* ways, uint32_t last_way, const uint32_t* values, int count, uint8_t* code
) noexcept nogil:
    cdef uint32_t way, data = 0
    cdef int taken
    while count:
        if values[0] >= ESCAPE:
            store32(code, last_way << DATA_BITS | ESCAPE)
            store32(code + 4, values[0])
            code += 4
            taken = 1
        else:
            way = 0
            while not (taken := fill_word(&ways[way], values, count, &data)):
                way += 1
            store32(code, way << DATA_BITS | data)
        code += 4
        values += taken
        count -= taken
    return code


cdef uint8_t* encode_simple9(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    return encode_words(simple9, 8, values, count, code)


cdef uint8_t* encode_simple16(const uint32_t* values, int count, uint8_t* code) noexcept nogil:
    return encode_words(simple16, 15, values, count, code)


cdef inline uint32_t* take(uint32_t* values, uint32_t* word, int count, int width) noexcept nogil:
    """Called with constants, so that each way compiles to a fixed run of shifts and masks."""
    cdef int i
    for i in range(count):
        values[i] = word[0] >> (i * width) & ((1U << width) - 1)
    word[0] >>= count * width
    return values + count


cdef inline const uint8_t* take_one(
    uint32_t* value, uint32_t word, const uint8_t* next_word
) noexcept nogil:
    value[0] = word & ESCAPE
    if value[0] != ESCAPE:
        return next_word
    value[0] = load32(next_word)
    return next_word + 4


cdef const uint8_t* decode_simple9(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    cdef uint32_t* stop = values + count
    cdef uint32_t word, way
    while values < stop:
        word = load32(code)
        way = word >> DATA_BITS
        code += 4
        if way == 0:
            values = take(values, &word, 28, 1)
        elif way == 1:
            values = take(values, &word, 14, 2)
        elif way == 2:
            values = take(values, &word, 9, 3)
        elif way == 3:
            values = take(values, &word, 7, 4)
        elif way == 4:
            values = take(values, &word, 5, 5)
        elif way == 5:
            values = take(values, &word, 4, 7)
        elif way == 6:
            values = take(values, &word, 3, 9)
        elif way == 7:
            values = take(values, &word, 2, 14)
        elif way == 8:
            code = take_one(values, word, code)
            values += 1
        else:
            return NULL
        if code > end:
            return NULL
    return code


cdef const uint8_t* decode_simple16(
    const uint8_t* code, const uint8_t* end, int count, uint32_t* values
) noexcept nogil:
    cdef uint32_t* stop = values + count
    cdef uint32_t word, way
    while values < stop:
        word = load32(code)
        way = word >> DATA_BITS
        code += 4
        if way == 0:
            values = take(values, &word, 28, 1)
        elif way == 1:
            values = take(take(values, &word, 7, 2), &word, 14, 1)
        elif way == 2:
            values = take(take(take(values, &word, 7, 1), &word, 7, 2), &word, 7, 1)
        elif way == 3:
            values = take(take(values, &word, 14, 1), &word, 7, 2)
        elif way == 4:
            values = take(values, &word, 14, 2)
        elif way == 5:
            values = take(take(values, &word, 1, 4), &word, 8, 3)
        elif way == 6:
            values = take(take(take(values, &word, 1, 3), &word, 4, 4), &word, 3, 3)
        elif way == 7:
            values = take(values, &word, 7, 4)
        elif way == 8:
            values = take(take(values, &word, 4, 5), &word, 2, 4)
        elif way == 9:
            values = take(take(values, &word, 2, 4), &word, 4, 5)
        elif way == 10:
            values = take(take(values, &word, 3, 6), &word, 2, 5)
        elif way == 11:
            values = take(take(values, &word, 2, 5), &word, 3, 6)
        elif way == 12:
            values = take(values, &word, 4, 7)
        elif way == 13:
            values = take(take(values, &word, 1, 10), &word, 2, 9)
        elif way == 14:
            values = take(values, &word, 2, 14)
        else:
            code = take_one(values, word, code)
            values += 1
        if code > end:
            return NULL
    return code
