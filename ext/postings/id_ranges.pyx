"""Reads a list between two ids."""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.base.machine cimport load64, trailing_zeros
from searchnode.native.postings.cursor cimport (
    BATCH, BitmapSpan, ChunkedSpan, Storage, chunk_last_id, decode_ids, find_chunk,
    open_bitmap_span, open_chunked_span, open_cursor, seek_span, storage_of,
)
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.lists cimport BITMAP, SHORT, ListInfo
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT, simd
from searchnode.native.store.pages cimport PageReader


cdef int bound_between(Cursor* cursor, uint32_t first, uint32_t last) except -1 nogil:
    if first > cursor.last_id:
        return 0
    if cursor.list.kind == SHORT:
        return cursor.list.bound if next_decoded(cursor, first) <= last else 0
    last = min(last, cursor.last_id)
    if cursor.list.kind == BITMAP:
        return visit_words_between(cursor, first, last, 0, NULL)
    return visit_chunks_between(cursor, first, last, 0, NULL)


cdef int take_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t* ids
) except -1 nogil:
    cdef uint32_t* end = ids
    last = min(last, cursor.last_id)
    if first > last:
        pass
    elif cursor.list.kind == SHORT:
        end = copy_decoded(cursor, first, last, ids)
    elif cursor.list.kind == BITMAP:
        visit_words_between(cursor, first, last, useless_bound, &end)
    else:
        visit_chunks_between(cursor, first, last, useless_bound, &end)
    end[0] = NO_DOCUMENT
    return end - ids


cdef inline uint32_t next_decoded(const Cursor* cursor, uint32_t first) noexcept nogil:
    return cursor.ids[simd.find(<const uint8_t*>cursor.ids, 0, first)]


cdef inline uint32_t* copy_decoded(
    const Cursor* cursor, uint32_t first, uint32_t last, uint32_t* out
) noexcept nogil:
    cdef int start = simd.find(<const uint8_t*>cursor.ids, 0, first), end = cursor.count
    if cursor.ids[end - 1] > last:
        end = simd.find(<const uint8_t*>cursor.ids, start, last + 1)
    memcpy(out, cursor.ids + start, (end - start) * sizeof(uint32_t))
    return out + end - start


cdef int visit_chunks_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t** out
) except -1 nogil:
    """Returns their highest bound; or, given `out`, appends their ids until a batch is full."""
    cdef ChunkedSpan span
    cdef const uint32_t* full = NULL if out == NULL else out[0] + BATCH - MAX_CHUNK
    cdef int highest = 0
    while first <= last and (out == NULL or out[0] < full):
        open_chunked_span(cursor, seek_span(cursor, first), &span)
        cursor.chunk = find_chunk(&span, cursor.chunk, first)
        if out != NULL and span.bounds[cursor.chunk] > useless_bound:
            decode_ids(cursor, &span, cursor.chunk)
            out[0] = copy_decoded(cursor, first, last, out[0])
        elif out == NULL and not highest and chunk_last_id(&span, cursor.chunk) >= last:
            # The list is sparse here, and may well have nothing in between.
            decode_ids(cursor, &span, cursor.chunk)
            return span.bounds[cursor.chunk] if next_decoded(cursor, first) <= last else 0
        highest = max(highest, span.bounds[cursor.chunk])
        first = chunk_last_id(&span, cursor.chunk) + 1
    return highest


cdef int visit_words_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t** out
) except -1 nogil:
    """As `visit_chunks_between`."""
    cdef BitmapSpan span
    cdef const uint32_t* full = NULL if out == NULL else out[0] + BATCH - 64
    cdef uint32_t number, start, end, id
    cdef uint64_t word
    cdef uint8_t highest = 0
    while first <= last:
        open_bitmap_span(cursor, seek_span(cursor, first), &span)
        start = (first - span.first_id) // 64
        end = (min(last, span.last_id) - span.first_id) // 64 + 1
        cursor.storage.work.words += end - start
        for number in range(start, end if out == NULL else 0):
            highest = max(highest, span.bounds[number])
        for number in range(start, 0 if out == NULL else end):
            word = load64(span.words + 8 * number) if span.bounds[number] > useless_bound else 0
            while word:
                out[0][0] = id = span.first_id + 64 * number + trailing_zeros(word)
                out[0] += first <= id <= last
                word &= word - 1
            if out[0] >= full:
                return 0
        first = span.last_id + 1
    return highest


@cython.final
cdef class ListReader:
    """The reader must have no cache, and no other user."""

    def __init__(self, Lexicon lexicon not None, PageReader reader not None):
        self.terms = lexicon.walk(reader)

    def __dealloc__(self):
        release(&self.spans)

    cdef int open(self, uint32_t term) except -1:
        cdef Lexicon lexicon = self.terms.lexicon
        cdef const ListInfo* list = &self.terms.term.list
        self.terms.reader.let_go()
        self.terms.seek(term)
        cdef uint8_t* spans = scratch(&self.spans, list.span_count * sizeof(uint8_t*))
        cdef Storage storage = storage_of(
            lexicon.format, <void*>self.terms.reader, lexicon.lists, &self.work
        )
        self.next_id = 0
        return open_cursor(&self.cursor, list, storage, <const uint8_t**>spans)

    cdef int next(self) except -1 nogil:
        cdef int count = take_between(&self.cursor, self.next_id, NO_DOCUMENT - 1, 0, self.ids)
        if count:
            self.next_id = self.ids[count - 1] + 1
        return count
