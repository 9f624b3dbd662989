"""Cursors over short, chunked and bitmap lists."""

from libc.string cimport memset

from searchnode.native.base.machine cimport has_bit, load16, load32, packed_value, prefetch
from searchnode.native.postings.codecs cimport decode_vbyte, packed_size, raw_codec
from searchnode.native.postings.lists cimport (
    BITMAP, CHUNKED, CUSTOM, GROUP_DOCUMENTS, GROUP_WORDS, LONGEST_SHORT_LIST, SHORT, SKIP_ENTRY,
    SPAN_HEADER, start_of,
)
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT, simd
from searchnode.native.store.pages cimport Block, PageReader, block_of

from searchnode.errors import DamagedIndexError


cdef enum:
    CACHE_LINE = 64
    SPANS_AT_ONCE = 32

# Four neighbouring blocks come in one read, but seldom are all four missed. On both TREC logs, with
# 16 to 160 MB, a quarter did no better.
cdef float READS_SAVED_IN_A_RUN = 0.5


cdef int malformed() except -1 nogil:
    with gil:
        raise DamagedIndexError("A posting list is malformed.")


cdef int open_cursor(
    Cursor* cursor, const ListInfo* list, Storage storage, const uint8_t** spans
) except -1 nogil:
    cursor.list = list[0]
    cursor.storage = storage
    cursor.spans = spans if list.held_spans == NULL else list.held_spans
    cursor.code = NULL
    cursor.blocks_read = 0
    if list.source != NULL:
        cursor.storage.source = list.source
    if list.is_raw:
        cursor.storage.codec = raw_codec()
    rewind(cursor)
    if list.kind != SHORT:
        if list.held_spans == NULL:
            memset(spans, 0, list.span_count * sizeof(uint8_t*))
        cursor.last_id = span_last_id(cursor, list.span_count - 1)
        return 0

    if not 0 < list.count <= LONGEST_SHORT_LIST:
        malformed()
    cdef const uint8_t* end = list.data + list.size
    cdef const uint8_t* at = decode_vbyte(list.data, end, list.count, cursor.ids)
    if at == NULL or decode_vbyte(at, end, list.count, cursor.frequencies) == NULL:
        malformed()
    simd.sum_gaps(cursor.ids, list.count, <uint32_t>-1)
    finish_decoding(cursor, list.count)
    cursor.has_frequencies = True
    cursor.last_id = cursor.ids[list.count - 1]
    return 0


cdef void forget_spans(Cursor* cursor) noexcept nogil:
    if cursor.list.kind in (CHUNKED, BITMAP) and cursor.list.held_spans == NULL:
        memset(cursor.spans, 0, cursor.list.span_count * sizeof(uint8_t*))
        cursor.code = NULL


cdef void rewind(Cursor* cursor) noexcept nogil:
    cursor.span = cursor.chunk = cursor.next_span = cursor.next_chunk = 0
    if cursor.list.kind == CUSTOM:
        cursor.methods.rewind(cursor)


cdef int keep(Cursor* cursor, uint32_t* ids, int count) except -1 nogil:
    cdef uint8_t marks[BATCH_ROOM]
    if cursor.list.kind == CUSTOM:
        return cursor.methods.keep(cursor, ids, count)
    cursor.storage.work.probes += count
    if cursor.list.kind == SHORT:
        count = simd.mark_in_chunk(cursor.ids, cursor.last_id, ids, marks)
    elif cursor.list.kind == BITMAP:
        read_spans_of(cursor, ids)
        count = mark_in_bitmap(cursor, ids, marks)
    else:
        read_spans_of(cursor, ids)
        count = visit_chunks(cursor, ids, count, marks, NULL, False)
    return simd.keep_marked(ids, marks, count)


cdef int drop_deleted(const uint8_t* deleted, uint32_t* ids, int count) noexcept nogil:
    cdef uint8_t marks[BATCH_ROOM]
    cdef int i
    for i in range(count):
        marks[i] = ~deleted[ids[i] >> 3] >> (ids[i] & 7) & 1
    return simd.keep_marked(ids, marks, count)


cdef int read_frequencies(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil:
    if cursor.list.kind == SHORT:
        return read_chunk_frequencies(cursor, cursor.last_id, ids, frequencies)
    if cursor.list.kind == CUSTOM:
        return cursor.methods.read_frequencies(cursor, ids, count, frequencies)
    read_spans_of(cursor, ids)
    if cursor.list.kind == BITMAP:
        return read_bitmap_frequencies(cursor, ids, count, frequencies)
    return visit_chunks(cursor, ids, count, NULL, frequencies, False)


cdef int read_ranks(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* ranks
) except -1 nogil:
    if cursor.list.kind == SHORT:
        return simd.locate_in_chunk(cursor.ids, cursor.last_id, ids, ranks)
    read_spans_of(cursor, ids)
    if cursor.list.kind == BITMAP:
        return read_bitmap_ranks(cursor, ids, count, ranks, NULL, NULL)
    return visit_chunks(cursor, ids, count, NULL, ranks, True)


cdef Slice whole_span(Cursor* cursor, int number) except *:
    cdef ChunkedSpan chunked
    cdef BitmapSpan bitmap
    cdef const uint8_t* start = span_data(cursor, number)
    if cursor.list.kind != BITMAP:
        open_chunked_span(cursor, number, &chunked)
        return Slice(start, chunk_code(&chunked, chunked.chunk_count) - start)
    open_bitmap_span(cursor, number, &bitmap)
    cdef bint is_last = <uint32_t>number + 1 == cursor.list.span_count
    cdef uint32_t end = cursor.list.count if is_last else span_rank(cursor, number + 1)
    cdef size_t packed = packed_size(end - span_rank(cursor, number), bitmap.width)
    return Slice(start, bitmap.frequencies + packed - start)


cdef int seek_span(Cursor* cursor, uint32_t id) noexcept nogil:
    """Moves to the span of an id that is not beyond the list."""
    cdef bint is_back = cursor.span and id <= span_last_id(cursor, cursor.span - 1)
    if is_back or id > span_last_id(cursor, cursor.span):
        cursor.span = simd.find(cursor.list.data, 0 if is_back else cursor.span, id)
        cursor.chunk = 0
    return cursor.span


cdef inline uint32_t span_rank(const Cursor* cursor, int span) noexcept nogil:
    return load32(cursor.list.data + 4 * (cursor.list.span_count + span))


cdef inline uint32_t span_last_id(const Cursor* cursor, int span) noexcept nogil:
    return load32(cursor.list.data + 4 * span) if span >= 0 else <uint32_t>-1


cdef inline const uint8_t* span_data(Cursor* cursor, uint32_t span) except NULL nogil:
    if cursor.spans[span] == NULL:
        read_spans(cursor, &span, 1)
    return cursor.spans[span]


cdef int read_spans(Cursor* cursor, const uint32_t* spans, int count) except -1 nogil:
    cdef Block blocks[SPANS_AT_ONCE]
    cdef const ListInfo* list = &cursor.list
    cdef size_t block_size = (<BlockSource>cursor.storage.source).block_size
    cdef uint64_t offset, end, start = start_of(list, block_size)
    cdef uint32_t before
    cdef int i
    cursor.storage.work.blocks += count
    cursor.blocks_read += count
    for i in range(count):
        end = (<uint64_t>list.first_block + spans[i] + 1) * block_size
        offset = end - block_size if spans[i] else start
        blocks[i] = block_of(
            <BlockSource>cursor.storage.source, offset, min(end, start + list.extent) - offset
        )
        blocks[i].high = start + list.extent
        before = spans[i] - 1
        if not spans[i] or (spans[i - 1] == before if i else cursor.spans[before] != NULL):
            blocks[i].reads_saved = READS_SAVED_IN_A_RUN
        if list.bytes != NULL:
            blocks[i].data = list.bytes + (offset - start)
    if list.bytes == NULL:
        (<PageReader>cursor.storage.reader).fetch(blocks, count, 1.0 / (list.count + 1))
    for i in range(count):
        cursor.spans[spans[i]] = blocks[i].data
    return 0


cdef int read_spans_of(Cursor* cursor, const uint32_t* ids) except -1 nogil:
    """Gets the spans that some ids fall into together, and asks memory for their first lines."""
    cdef uint32_t spans[SPANS_AT_ONCE]
    if ids[0] > cursor.last_id:
        return 0
    cdef int i, count = 0, done = 0, span = seek_span(cursor, ids[0])
    if cursor.list.held_spans != NULL:
        return 0
    while ids[done] <= cursor.last_id and count < SPANS_AT_ONCE:
        span = simd.find(cursor.list.data, span, ids[done])
        spans[count] = span
        count += cursor.spans[span] == NULL
        done = simd.find(<const uint8_t*>ids, done, span_last_id(cursor, span) + 1)
    if count:
        read_spans(cursor, spans, count)
    if cursor.list.kind != BITMAP:
        for i in range(count):
            prefetch_skip_data(span_data(cursor, spans[i]))
    return 0


cdef inline void prefetch_skip_data(const uint8_t* span) noexcept nogil:
    cdef int line
    for line in range(7):
        prefetch(span + line * CACHE_LINE)


# Chunked lists


cdef int open_chunked_span(Cursor* cursor, int number, ChunkedSpan* span) except -1 nogil:
    cdef const uint8_t* data = span_data(cursor, number)
    span.id_before = span_last_id(cursor, number - 1)
    span.last_id = span_last_id(cursor, number)
    span.chunk_count = load16(data)
    span.last_chunk_count = load16(data + 2)
    span.last_ids = data + SPAN_HEADER
    span.ends = span.last_ids + 4 * span.chunk_count
    span.bounds = span.ends + 2 * span.chunk_count
    span.body = span.last_ids + SKIP_ENTRY * span.chunk_count
    if span.last_chunk_count > MAX_CHUNK:
        malformed()
    return 0


cdef uint32_t chunk_last_id(const ChunkedSpan* span, int chunk) noexcept nogil:
    return load32(span.last_ids + 4 * chunk) if chunk >= 0 else span.id_before


cdef inline const uint8_t* chunk_code(const ChunkedSpan* span, int chunk) noexcept nogil:
    return span.body + (load16(span.ends + 2 * chunk - 2) if chunk else 0)


cdef inline void prefetch_chunk(const uint8_t* code) noexcept nogil:
    cdef int line
    for line in range(4):
        prefetch(code + line * CACHE_LINE)


cdef inline void finish_decoding(Cursor* cursor, int count) noexcept nogil:
    cdef int i
    for i in range(count, MAX_CHUNK):
        cursor.ids[i] = NO_DOCUMENT
    cursor.count = count
    cursor.has_frequencies = False
    cursor.storage.work.chunks += 1
    cursor.storage.work.postings += count


cdef int decode_ids(Cursor* cursor, const ChunkedSpan* span, int chunk) except -1 nogil:
    cdef const uint8_t* code = chunk_code(span, chunk)
    if code == cursor.code:
        return 0
    cdef int count = cursor.storage.chunk_size
    if chunk == span.chunk_count - 1:
        count = span.last_chunk_count
    cursor.code = code
    cursor.code_end = chunk_code(span, chunk + 1)
    if cursor.storage.codec.is_packed:
        cursor.frequency_code = code + 1 + packed_size(count, code[0])
        if cursor.frequency_code > cursor.code_end:
            malformed()
        simd.unpack_ids(code + 1, code[0], count, chunk_last_id(span, chunk - 1), cursor.ids)
    else:
        cursor.frequency_code = cursor.storage.codec.decode(
            code, cursor.code_end, count, cursor.ids
        )
        if cursor.frequency_code == NULL:
            malformed()
        simd.sum_gaps(cursor.ids, count, chunk_last_id(span, chunk - 1))
    if cursor.list.skips_frequencies and cursor.storage.codec.is_packed:
        cursor.frequency_code += 1 + packed_size(count, cursor.frequency_code[0])
    elif cursor.list.skips_frequencies:
        cursor.frequency_code = cursor.storage.codec.decode(
            cursor.frequency_code, cursor.code_end, count, cursor.frequencies
        )
    finish_decoding(cursor, count)
    return 0


cdef int decode_frequencies(Cursor* cursor) except -1 nogil:
    cdef int i
    if cursor.has_frequencies:
        return 0
    if cursor.list.kind == CUSTOM:
        read_frequencies(cursor, cursor.ids, cursor.count, cursor.frequencies)
        for i in range(cursor.count):
            cursor.frequencies[i] -= 1
    elif NULL == cursor.storage.codec.decode(
        cursor.frequency_code, cursor.code_end, cursor.count, cursor.frequencies
    ):
        malformed()
    cursor.has_frequencies = True
    return 0


cdef int next_chunk(Cursor* cursor, int useless_bound) except -1 nogil:
    cdef ChunkedSpan span
    cdef int chunk
    if cursor.list.kind == SHORT:
        cursor.next_chunk += 1
        return cursor.count if cursor.next_chunk == 1 else 0
    if cursor.list.kind == CUSTOM:
        return cursor.methods.next_chunk(cursor, useless_bound)
    while cursor.next_span < <int>cursor.list.span_count:
        open_chunked_span(cursor, cursor.next_span, &span)
        for chunk in range(cursor.next_chunk, span.chunk_count):
            if span.bounds[chunk] > useless_bound:
                cursor.next_chunk = chunk + 1
                prefetch_chunk(chunk_code(&span, min(chunk + 3, span.chunk_count)))
                decode_ids(cursor, &span, chunk)
                return cursor.count
        cursor.next_span += 1
        cursor.next_chunk = 0
    return 0


cdef inline int read_chunk_frequencies(
    Cursor* cursor, uint32_t last_id, const uint32_t* ids, uint32_t* frequencies
) except -1 nogil:
    """For the ids up to `last_id`, which ends the decoded chunk. Returns how many those are."""
    cdef int i, taken = simd.locate_in_chunk(cursor.ids, last_id, ids, frequencies)
    cdef const uint8_t* code = cursor.frequency_code
    if cursor.storage.codec.is_packed and not cursor.has_frequencies:
        for i in range(taken):
            frequencies[i] = packed_value(code + 1, code[0], frequencies[i]) + 1
    else:
        decode_frequencies(cursor)
        for i in range(taken):
            frequencies[i] = cursor.frequencies[frequencies[i]] + 1
    return taken


cdef inline int visit_chunks(
    Cursor* cursor, const uint32_t* ids, int count, uint8_t* marks, uint32_t* values,
    bint wants_ranks,
) except -1 nogil:
    """Decodes each chunk that may hold one of the ids: to mark them, or for their frequencies or
    ranks. Returns how many ids are not beyond the list."""
    cdef ChunkedSpan span
    cdef int i, taken, done = 0, ahead, ahead_chunk, number = cursor.span, chunk = cursor.chunk
    cdef uint32_t last_id
    while ids[done] <= cursor.last_id:
        if ids[done] > span_last_id(cursor, number):
            number = simd.find(cursor.list.data, number, ids[done])
            chunk = 0
        open_chunked_span(cursor, number, &span)
        chunk = find_chunk(&span, chunk, ids[done])
        if not done:
            cursor.span, cursor.chunk = number, chunk

        ahead, ahead_chunk = done, chunk
        while ids[done] <= span.last_id:
            chunk = simd.find(span.last_ids, chunk, ids[done])
            # Waiting for memory takes longer than decoding, so several chunks are asked for at
            # once: those of the next ids, or simply the next ones if ids are many.
            ahead = max(ahead, done)
            if ahead + 2 < count and ids[ahead + 2] <= chunk_last_id(&span, chunk):
                prefetch_chunk(chunk_code(&span, min(chunk + 4, span.chunk_count)))
            else:
                while ahead < done + 8 and ids[ahead] <= span.last_id:
                    ahead_chunk = simd.find(span.last_ids, ahead_chunk, ids[ahead])
                    prefetch_chunk(chunk_code(&span, ahead_chunk))
                    ahead += 1
            decode_ids(cursor, &span, chunk)
            last_id = chunk_last_id(&span, chunk)
            if marks != NULL:
                done += simd.mark_in_chunk(cursor.ids, last_id, ids + done, marks + done)
            elif wants_ranks:
                taken = simd.locate_in_chunk(cursor.ids, last_id, ids + done, values + done)
                for i in range(done, done + taken):
                    values[i] += span_rank(cursor, number) + chunk * cursor.storage.chunk_size
                done += taken
            else:
                done += read_chunk_frequencies(cursor, last_id, ids + done, values + done)
    return done


cdef int find_chunk(const ChunkedSpan* span, int hint, uint32_t id) noexcept nogil:
    return simd.find(span.last_ids, hint if hint and id > chunk_last_id(span, hint - 1) else 0, id)


# Bitmaps


cdef int open_bitmap_span(Cursor* cursor, int number, BitmapSpan* span) except -1 nogil:
    span.first_id = span_last_id(cursor, number - 1) + 1
    span.last_id = span_last_id(cursor, number)
    cdef size_t groups = (span.last_id + 1 - span.first_id) // GROUP_DOCUMENTS
    span.words = span_data(cursor, number)
    span.bounds = span.words + 8 * GROUP_WORDS * groups
    span.ranks = span.bounds + GROUP_WORDS * groups
    span.frequencies = span.ranks + 2 * groups
    span.width = cursor.list.data[8 * cursor.list.span_count + number]
    return 0


cdef int bitmap_span(Cursor* cursor, uint32_t id, BitmapSpan* span) except -1 nogil:
    cursor.next_span = simd.find(cursor.list.data, cursor.next_span, id)
    return open_bitmap_span(cursor, cursor.next_span, span)


cdef inline int mark_in_bitmap(Cursor* cursor, const uint32_t* ids, uint8_t* marks) except -1 nogil:
    """Returns how many ids are not beyond the list."""
    cdef const uint8_t* words
    cdef uint32_t id, first_id, last_id
    cdef int done = 0, number = cursor.span
    while ids[done] <= cursor.last_id:
        number = simd.find(cursor.list.data, number, ids[done])
        words = span_data(cursor, number)
        first_id, last_id = span_last_id(cursor, number - 1) + 1, span_last_id(cursor, number)
        while (id := ids[done]) <= last_id:
            marks[done] = has_bit(words, id - first_id)
            done += 1
    return done


cdef inline int read_bitmap_ranks(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* ranks, const uint8_t** codes,
    uint8_t* widths,
) except -1 nogil:
    """In the list; or, given `codes`, in each one's span, with where its frequencies are."""
    cdef BitmapSpan span
    cdef int i, end, done = 0, number = cursor.span
    while done < count:
        number = simd.find(cursor.list.data, number, ids[done])
        open_bitmap_span(cursor, number, &span)
        end = simd.find(<const uint8_t*>ids, done, span.last_id + 1)
        simd.rank_in_bitmap(
            span.words, span.ranks, span.first_id, ids + done, end - done, ranks + done
        )
        for i in range(done, end):
            if codes == NULL:
                ranks[i] += span_rank(cursor, number)
            else:
                codes[i], widths[i] = span.frequencies, span.width
        done = end
    cursor.storage.work.postings += count
    return 0


cdef inline int read_bitmap_frequencies(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil:
    cdef const uint8_t* codes[BATCH_ROOM]
    cdef uint8_t widths[BATCH_ROOM]
    cdef int i
    read_bitmap_ranks(cursor, ids, count, frequencies, codes, widths)
    # A loop of its own, since mispredicted branches would keep these loads from overlapping.
    for i in range(count):
        frequencies[i] = packed_value(codes[i], widths[i], frequencies[i]) + 1
    return 0
