"""Reads a list between two ids."""

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.base.machine cimport load32, load64, packed_value, trailing_zeros
from searchnode.native.postings.cursor cimport (
    BATCH, BitmapSpan, ChunkedSpan, Storage, chunk_last_id, decode_frequencies, decode_ids,
    find_chunk, open_bitmap_span, open_chunked_span, open_cursor, seek_span, storage_of,
)
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.lists cimport BITMAP, SHORT, ListInfo
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT, simd
from searchnode.native.store.pages cimport PageReader


cdef struct Batch:
    uint32_t* ids
    uint32_t* frequencies  # or NULL
    int count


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
    return take_postings_between(cursor, first, last, useless_bound, ids, NULL)


cdef int take_postings_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint32_t* ids,
    uint32_t* frequencies,
) except -1 nogil:
    cdef Batch batch = Batch(ids, frequencies, 0)
    last = min(last, cursor.last_id)
    if first > last:
        pass
    elif cursor.list.kind == SHORT:
        copy_decoded(cursor, first, last, &batch)
    elif cursor.list.kind == BITMAP:
        visit_words_between(cursor, first, last, useless_bound, &batch)
    else:
        visit_chunks_between(cursor, first, last, useless_bound, &batch)
    ids[batch.count] = NO_DOCUMENT
    return batch.count


cdef bint mark_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, uint64_t* words
) except -1 nogil:
    cdef BitmapSpan span
    cdef uint32_t ids[BATCH_ROOM]
    cdef uint32_t place, at = first
    cdef const uint8_t* own
    cdef const uint8_t* bounds
    cdef Py_ssize_t i, count = BATCH
    if cursor.list.kind != BITMAP:
        while count >= BATCH - MAX_CHUNK:
            count = take_between(cursor, at, last, useless_bound, ids)
            for i in range(count):
                place, at = ids[i] - first, ids[i] + 1
                words[place >> 6] |= 1ULL << (place & 63)
        return at != first
    while at <= min(last, cursor.last_id):
        open_bitmap_span(cursor, seek_span(cursor, at), &span)
        place, count = (at - span.first_id) // 64, (min(last, span.last_id) - at) // 64 + 1
        own, bounds = span.words + 8 * place, span.bounds + place
        for i in range(0 if useless_bound else count):
            words[i] |= load64(own + 8 * i)
        for i in range(count if useless_bound else 0):
            words[i] |= load64(own + 8 * i) if bounds[i] > useless_bound else 0
        cursor.storage.work.words += count
        words, at = words + count, span.last_id + 1
    return at != first


cdef inline uint32_t next_decoded(const Cursor* cursor, uint32_t first) noexcept nogil:
    return cursor.ids[simd.find(<const uint8_t*>cursor.ids, 0, first)]


cdef inline int copy_decoded(
    Cursor* cursor, uint32_t first, uint32_t last, Batch* out
) except -1 nogil:
    cdef int start = 0, end = cursor.count
    if cursor.ids[0] < first:
        start = simd.find(<const uint8_t*>cursor.ids, 0, first)
    if cursor.ids[end - 1] > last:
        end = simd.find(<const uint8_t*>cursor.ids, start, last + 1)
    memcpy(out.ids + out.count, cursor.ids + start, 4 * (end - start))
    if out.frequencies != NULL and start < end:
        decode_frequencies(cursor)
        memcpy(out.frequencies + out.count, cursor.frequencies + start, 4 * (end - start))
    out.count += end - start
    return 0


cdef int visit_chunks_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, Batch* out
) except -1 nogil:
    """Returns their highest bound; or, given `out`, appends their postings until it is full."""
    cdef ChunkedSpan span
    cdef int chunk, highest = 0
    while first <= last:
        open_chunked_span(cursor, seek_span(cursor, first), &span)
        chunk = cursor.chunk = find_chunk(&span, cursor.chunk, first)
        if out == NULL and not highest and chunk_last_id(&span, chunk) >= last:
            # The list is sparse here, and may well have nothing in between.
            decode_ids(cursor, &span, chunk)
            return span.bounds[chunk] if next_decoded(cursor, first) <= last else 0
        while first <= last and chunk < span.chunk_count:
            if out != NULL and span.bounds[chunk] > useless_bound:
                if out.count > BATCH - MAX_CHUNK:
                    return 0
                decode_ids(cursor, &span, chunk)
                copy_decoded(cursor, first, last, out)
            highest = max(highest, span.bounds[chunk])
            first, chunk = load32(span.last_ids + 4 * chunk) + 1, chunk + 1
    return highest


cdef int visit_words_between(
    Cursor* cursor, uint32_t first, uint32_t last, int useless_bound, Batch* out
) except -1 nogil:
    """As `visit_chunks_between`."""
    cdef BitmapSpan span
    cdef uint32_t number, start, end, id, rank = 0
    cdef uint64_t word
    cdef uint8_t highest = 0
    cdef int i, count
    while first <= last:
        open_bitmap_span(cursor, seek_span(cursor, first), &span)
        start = (first - span.first_id) // 64
        end = (min(last, span.last_id) - span.first_id) // 64 + 1
        cursor.storage.work.words += end - start
        for number in range(start, end if out == NULL else 0):
            highest = max(highest, span.bounds[number])
        for number in range(start, 0 if out == NULL else end):
            if span.bounds[number] <= useless_bound:
                continue
            if out.count > BATCH - 64:
                return 0
            word, id = load64(span.words + 8 * number), span.first_id + 64 * number
            count = out.count
            if first > id:
                word &= ~0ULL << first - id
            if last < id + 63:
                word &= ~0ULL >> id + 63 - last
            while word:
                out.ids[count], count = id + trailing_zeros(word), count + 1
                word &= word - 1
            if out.frequencies != NULL and count > out.count:
                simd.rank_in_bitmap(
                    span.words, span.ranks, span.first_id, out.ids + out.count, 1, &rank
                )
                for i in range(count - out.count):
                    out.frequencies[out.count + i] = packed_value(
                        span.frequencies, span.width, rank + i
                    )
            out.count = count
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
