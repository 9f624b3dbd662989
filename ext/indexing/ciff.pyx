"""The messages of a CIFF file. Whatever is malformed raises ValueError."""

from libc.stdint cimport INT32_MAX, int64_t, uint8_t, uint64_t

from searchnode.native.base.buffer cimport Slice, slice_of
from searchnode.native.postings.bm25 cimport encode_length
from searchnode.native.postings.lexicon_writer cimport LexiconWriter


cdef enum:
    # Wire types.
    VARINT = 0
    FIXED64 = 1
    SIZED = 2
    FIXED32 = 5
    # Fields: of a list, and of a posting.
    POSTINGS = 4
    GAP = 1
    FREQUENCY = 2

cdef struct Field:
    uint64_t number
    bint is_varint
    uint64_t value
    Slice content


def leading_fields(bytes message not None, uint64_t stop):
    """The fields before the first with the number `stop`: varints as numbers, others as bytes."""
    cdef Slice rest = slice_of(message)
    cdef Field field
    fields = {}
    while take_field(&rest, &field) and field.number != stop:
        if field.is_varint:
            fields[field.number] = field.value
        else:
            fields[field.number] = field.content.data[:field.content.size]
    return fields


def length_codes(list lengths not None):
    return bytes([encode_length(length) for length in lengths])


def write_list(LexiconWriter writer not None, bytes term not None, bytes message not None):
    cdef Slice rest = slice_of(message)
    cdef Field field, part
    cdef uint64_t gap, frequency, count = 0
    cdef int64_t document = 0
    while take_field(&rest, &field):
        count += field.number == POSTINGS
    writer.begin_term(slice_of(term), count)

    rest = slice_of(message)
    while take_field(&rest, &field):
        if field.number != POSTINGS:
            continue
        gap = frequency = 0
        while take_field(&field.content, &part):
            gap = part.value if part.number == GAP else gap
            frequency = part.value if part.number == FREQUENCY else frequency
        document += min(gap, <uint64_t>INT32_MAX)
        if document >= writer.lists.format.documents or (writer.lists.count and not gap):
            raise ValueError(f"the list of {term[:40]!r} has a document twice, or one too many")
        if not 0 < frequency <= INT32_MAX:
            raise ValueError(f"the list of {term[:40]!r} has a frequency that is not positive")
        writer.add(document, frequency, NULL, 0)
    writer.end_term()


cdef inline bint take_field(Slice* rest, Field* field) except -1:
    if not rest.size:
        return False
    cdef uint64_t tag = take_varint(rest), size = 0
    field.number, field.is_varint, field.value = tag >> 3, tag & 7 == VARINT, 0
    if field.is_varint:
        field.value = take_varint(rest)
    elif tag & 7 == SIZED:
        size = take_varint(rest)
    elif tag & 7 in (FIXED64, FIXED32):
        size = 8 if tag & 7 == FIXED64 else 4
    else:
        raise ValueError("a field is of no known type")
    if size > rest.size:
        raise ValueError("a field runs past its message")
    field.content = Slice(rest.data, size)
    rest[0] = Slice(rest.data + size, rest.size - size)
    return True


cdef inline uint64_t take_varint(Slice* rest) except? 0:
    cdef uint64_t value = 0
    cdef uint8_t byte
    cdef size_t place
    for place in range(min(rest.size, <size_t>10)):
        byte = rest.data[place]
        value |= <uint64_t>(byte & 0x7F) << 7 * place
        if byte < 0x80:
            rest[0] = Slice(rest.data + place + 1, rest.size - place - 1)
            return value
    raise ValueError("a number runs past its message")
