# Writes posting lists, one after another, in memory that does not grow with their length.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.codecs cimport Codec
from searchnode.native.postings.lists cimport GROUP_DOCUMENTS, ListFormat
from searchnode.native.store.streams cimport StreamWriter


cdef class ListWriter:
    cdef ListFormat format
    cdef StreamWriter blocks
    cdef const Codec* codec  # the format's, unless its owner sets another
    # Each chunk ends with a second term's frequencies, and bounds hold for both.
    cdef bint is_pair

    # The list so far.
    cdef bint is_bitmap
    cdef uint32_t count
    cdef uint8_t bound
    cdef uint64_t start, size
    cdef uint32_t spanned  # postings in the spans that are written
    cdef Buffer span_last_ids, span_ranks, span_widths
    cdef uint32_t last_id  # that the spans, written or open, reach; -1 before the first

    # The open span.
    cdef Buffer body, bounds
    cdef Buffer chunk_last_ids, chunk_ends
    cdef int last_chunk_count
    cdef Buffer ranks, span_frequencies
    cdef int width

    # Postings that wait to become a chunk, or a group of a bitmap.
    cdef uint32_t ids[GROUP_DOCUMENTS]
    cdef uint32_t frequencies[GROUP_DOCUMENTS]  # each less one
    cdef uint32_t second_frequencies[GROUP_DOCUMENTS]
    cdef int waiting

    # `expected` is the list's length, or more; it decides whether it becomes a bitmap.
    cdef void begin(self, uint64_t expected) noexcept nogil
    cdef int add(self, uint32_t id, uint32_t frequency) except -1 nogil
    cdef int add_all(
        self, const uint32_t* ids, const uint32_t* frequencies, int count
    ) except -1 nogil
    cdef int add_pairs(
        self, const uint32_t* ids, const uint32_t* frequencies, const uint32_t* second, int count
    ) except -1 nogil
    # Appends the list's descriptor. Without a posting there is no list, and no call to this.
    cdef int finish(self, Buffer* descriptor) except -1 nogil

    cdef uint8_t bound_of_waiting(self, int start, int end) noexcept nogil
    cdef void ids_to_gaps(self) noexcept nogil
    cdef int close_chunk(self) except -1 nogil
    cdef int close_chunked_span(self) except -1 nogil
    cdef int close_group(self) except -1 nogil
    cdef int close_bitmap_span(self) except -1 nogil
    cdef int note_span(self, size_t size, uint32_t postings) except -1 nogil
    cdef int drain(self, Buffer* part) except -1 nogil
