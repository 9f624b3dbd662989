# The one contract for reading a posting list, whatever its kind, and a projection too.
#
# A cursor works on batches: ascending ids with NO_DOCUMENT after the last, in an array with
# BATCH_ROOM. Going forward from call to call is fastest.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.postings.codecs cimport DECODED_ROOM, Codec
from searchnode.native.postings.lists cimport ListFormat, ListInfo
from searchnode.native.store.streams cimport BlockSource


cdef enum:
    BATCH = 1152
    BATCH_ROOM = BATCH + DECODED_ROOM

# What a query did, in numbers that are the same on every run.
cdef struct Work:
    uint64_t blocks
    uint64_t chunks  # decoded
    uint64_t postings  # decoded, or taken from a bitmap
    uint64_t probes  # ids looked for in a list
    uint64_t words  # of bitmaps, or their bounds, scanned
    uint64_t scores  # of one term in one document

# Where a list's spans come from. The caller keeps all of it alive.
cdef struct Storage:
    void* reader  # a PageReader
    void* source  # a BlockSource
    const Codec* codec
    int chunk_size
    Work* work

# For a list of the kind CUSTOM, which can be a clause of a conjunction. See the functions below.
cdef struct CursorMethods:
    void (*rewind)(Cursor*) noexcept nogil
    int (*keep)(Cursor*, uint32_t*, int) except -1 nogil
    int (*read_frequencies)(Cursor*, const uint32_t*, int, uint32_t*) except -1 nogil
    int (*next_chunk)(Cursor*, int) except -1 nogil

cdef struct Cursor:
    const CursorMethods* methods
    void* state  # of those methods
    ListInfo list
    Storage storage
    const uint8_t** spans  # NULL until read, so that each is asked for only once
    uint32_t last_id  # no posting lies beyond it
    uint32_t blocks_read

    # The search for an id starts at this chunk,
    int span
    int chunk
    # and `next_chunk` goes on from this one.
    int next_span
    int next_chunk

    # The chunk whose ids are decoded, by the address of its code.
    const uint8_t* code
    const uint8_t* frequency_code
    const uint8_t* code_end
    int count
    bint has_frequencies
    uint32_t ids[DECODED_ROOM]
    uint32_t frequencies[DECODED_ROOM]  # each less one

cdef struct ChunkedSpan:
    uint32_t id_before  # the last of the span before; -1 for the first
    uint32_t last_id
    int chunk_count
    int last_chunk_count
    const uint8_t* last_ids
    const uint8_t* ends
    const uint8_t* bounds
    const uint8_t* body

cdef struct BitmapSpan:
    uint32_t first_id
    uint32_t last_id
    const uint8_t* words
    const uint8_t* bounds  # a byte a word
    const uint8_t* ranks
    const uint8_t* frequencies
    int width


# `spans` has room for the list's span_count, unless the list is held in memory.
cdef int open_cursor(
    Cursor* cursor, const ListInfo* list, Storage storage, const uint8_t** spans
) except -1 nogil
# Makes it ask its reader again for its spans, when it next needs them.
cdef void forget_spans(Cursor* cursor) noexcept nogil
cdef void rewind(Cursor* cursor) noexcept nogil

# Drops the ids that are not in the list, and returns how many remain.
cdef int keep(Cursor* cursor, uint32_t* ids, int count) except -1 nogil
# The same for those that are not among the deleted, of which there is a bit for each document.
cdef int drop_deleted(const uint8_t* deleted, uint32_t* ids, int count) noexcept nogil
# Every id must be in the list.
cdef int read_frequencies(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil

# The same for each one's place in the list.
cdef int read_ranks(Cursor* cursor, const uint32_t* ids, int count, uint32_t* ranks) except -1 nogil

# For a list that is no bitmap: decodes the next chunk whose bound is above `useless_bound`,
# and returns how many ids it has, or 0 at the end. They are in `cursor.ids`.
cdef int next_chunk(Cursor* cursor, int useless_bound) except -1 nogil
# Fills `cursor.frequencies` for that chunk.
cdef int decode_frequencies(Cursor* cursor) except -1 nogil

# For a bitmap: the span that covers an id.
cdef int bitmap_span(Cursor* cursor, uint32_t id, BitmapSpan* span) except -1 nogil

cdef Slice whole_span(Cursor* cursor, int number) except *

# The steps that id_ranges.pyx shares.
cdef int seek_span(Cursor* cursor, uint32_t id) noexcept nogil
cdef int open_bitmap_span(Cursor* cursor, int number, BitmapSpan* span) except -1 nogil
cdef int open_chunked_span(Cursor* cursor, int number, ChunkedSpan* span) except -1 nogil
cdef int find_chunk(const ChunkedSpan* span, int hint, uint32_t id) noexcept nogil
cdef uint32_t chunk_last_id(const ChunkedSpan* span, int chunk) noexcept nogil
cdef int decode_ids(Cursor* cursor, const ChunkedSpan* span, int chunk) except -1 nogil


cdef inline Storage storage_of(
    ListFormat format, void* reader, BlockSource source, Work* work
) noexcept:
    return Storage(reader, <void*>source, format.codec, format.chunk_size, work)
