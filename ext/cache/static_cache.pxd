# A static cache holds a cache plan's items of every level: one run of memory, filled once and never
# evicted from.
#
# A segment's has lists, pairs and documents, by their numbers. Queries read those lists without the
# GIL, so it is complete before they see it. A generation's has answers and responses, by their keys
# in the result cache; the GIL is its lock.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.base.hash_table cimport HashTable
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo


# How a value starts. A list's goes on with the addresses of its spans, and the spans.
cdef enum Form:
    BYTES  # a document, an answer or a response
    COPIED  # with nothing: the lexicon's descriptor holds
    WRITTEN  # with a ListInfo
    PARTED  # with two ListInfos, whose union is the list
    # With a descriptor, since most pairs are so small that a ListInfo would double them. The
    # frequencies of the lower term number come first.
    PAIRED
    PAIRED_RAW

# Its key follows, and from the next multiple of eight its value.
cdef struct Item:
    uint32_t size
    uint16_t key_size
    uint16_t form


cdef class StaticCache:
    cdef uint8_t* memory
    cdef size_t capacity, filled
    cdef HashTable table
    # Which the filler lowers, to keep one level within its part of the capacity.
    cdef public size_t limit

    # Or NULL.
    cdef const Item* find(self, Slice key) noexcept nogil
    cdef const Item* find_number(self, uint64_t key) noexcept nogil
    # The key must be new. Returns where the value goes, or NULL if there is no room.
    cdef uint8_t* add(self, Slice key, Form form, size_t size) except? NULL
    cdef uint8_t* add_number(self, uint64_t key, Form form, size_t size) except? NULL

    # Points the term's list into this memory, if it is held here.
    cdef bint substitute(self, TermInfo* term) noexcept nogil
    # The term's postings in the documents that hold its partner too, if the pair is held here.
    cdef bint find_pair(self, uint32_t term, uint32_t partner, ListInfo* list) noexcept nogil


cdef inline size_t aligned(size_t size) noexcept nogil:
    return (size + 7) // 8 * 8


cdef inline const uint8_t* value_of(const Item* item) noexcept nogil:
    return <const uint8_t*>(item + 1) + aligned(item.key_size)


# A term's key is its number.
cdef inline uint64_t pair_key(uint32_t a, uint32_t b) noexcept nogil:
    return <uint64_t>max(a, b) << 32 | min(a, b)


cdef inline uint64_t document_key(uint32_t number) noexcept nogil:
    return 0xFFFFFFFF00000000ULL | number
