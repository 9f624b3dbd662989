# The shape of a posting list, shared by its writer and its reader. docs/format.md has the bytes.
#
# A list is a descriptor, which the lexicon holds, and spans, each inside one block and complete
# with its own skip data. The first span starts anywhere in its block, each later one at the
# start of the next block.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Slice, read_varint
from searchnode.native.postings.codecs cimport Codec


cdef enum ListKind:
    SHORT  # variable-byte, inside the descriptor
    CHUNKED  # spans of chunks in the segment's codec
    BITMAP  # spans of one bit a document
    CUSTOM  # never stored: see CursorMethods

cpdef enum:
    LONGEST_SHORT_LIST = 16

cdef enum:
    # What a chunked list's descriptor has for each span.
    SPAN_ENTRY = 8
    # A chunked span: two 16-bit counts; each chunk's last id, end and bound; the chunks.
    SPAN_HEADER = 4
    SKIP_ENTRY = 7
    # A bitmap span: four words, four bounds and one rank for each group; the frequencies.
    GROUP_DOCUMENTS = 256
    GROUP_WORDS = 4
    GROUP_BYTES = 8 * GROUP_WORDS + GROUP_WORDS + 2


# A parsed descriptor, pointing into its bytes.
cdef struct ListInfo:
    uint32_t count
    uint8_t kind
    uint8_t bound
    uint8_t is_raw  # only in memory: chunks that are not compressed
    uint8_t skips_frequencies  # a pair's list, read for its second term
    uint64_t size  # in bytes, wherever they lie
    uint32_t first_block
    uint32_t first_offset
    uint32_t span_count
    uint64_t extent  # from its first span's start to its last one's end
    const uint8_t* bytes  # those, if they came with the term; or NULL
    # Each span's last id; the number of postings before each; and for a bitmap each one's
    # frequency width. Or a short list's code.
    const uint8_t* data
    # NULL, unless the list is held in memory: its spans, or the two lists whose union it is.
    const uint8_t** held_spans
    const ListInfo* parts
    void* source  # NULL for a term's own list; else the BlockSource that has its spans


# What all the lists of one segment, and their projections, have in common.
cdef class ListFormat:
    cdef const Codec* codec
    cdef int chunk_size
    cdef uint64_t min_for_bitmap
    cdef readonly uint32_t documents
    cdef const uint8_t* lengths
    cdef object length_memory
    cdef readonly float bound_mean_length
    cdef float bound_norms[256]


cdef inline uint64_t start_of(const ListInfo* list, size_t block_size) noexcept nogil:
    return <uint64_t>list.first_block * block_size + list.first_offset


cdef inline void parse_descriptor(Slice descriptor, ListInfo* info) noexcept nogil:
    cdef const uint8_t* at = descriptor.data
    info.count = read_varint(&at)
    info.kind = at[0]
    info.bound = at[1]
    info.size = descriptor.size
    info.extent = info.span_count = info.is_raw = info.skips_frequencies = 0
    info.bytes, info.held_spans, info.parts, info.source = NULL, NULL, NULL, NULL
    at += 2
    if info.kind != SHORT:
        info.extent = read_varint(&at)
        info.size += info.extent
        info.first_block = read_varint(&at)
        info.first_offset = read_varint(&at)
        info.span_count = read_varint(&at)
    info.data = at
