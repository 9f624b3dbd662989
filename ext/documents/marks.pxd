# Where in a text a query's terms are. Each word goes through the index's analyser, so a stem marks
# all its forms.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.documents.json cimport Pace
from searchnode.native.indexing.tokenizer cimport Tokenizer


cdef struct Mark:
    uint32_t start, end  # in bytes
    uint32_t first, last  # the same in characters
    uint32_t term  # its number


cdef class Marker:
    cdef Tokenizer tokenizer
    cdef Pace pace
    cdef dict numbers  # of the terms, in UTF-8
    cdef uint64_t term_bits  # the `bit_of` each
    cdef uint64_t sizes[32]  # by the low bits of a first byte: a bit for each term's size
    cdef Buffer terms  # of a word
    cdef object new_spans, spans

    cdef Buffer marks  # ascending
    cdef uint32_t length  # of the text, in characters
    cdef size_t left  # how many more it may make

    # The text has a zero byte after it. Nothing is marked past the deadline.
    cdef int mark(self, Slice text) except -1

    cdef int mark_stretch(self, Slice text, uint32_t start, uint32_t end, uint8_t kinds) except -1
    cdef int term_in(self, Slice word) except -2
    cdef int mark_by_spans(self, Slice text, uint32_t start, uint32_t end) except -1
    cdef int add(self, Mark mark) except -1


cdef inline bint starts_character(uint8_t byte) noexcept:
    return byte & 0xC0 != 0x80


# The place so many characters further on, or back.
cdef inline uint32_t moved(Slice text, uint32_t place, int characters) noexcept:
    cdef int step = 1 if characters > 0 else -1
    while characters:
        place += step
        characters -= step * starts_character(text.data[place])
    return place
