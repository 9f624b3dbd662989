"""Intersects posting lists, skipping what cannot score above a threshold."""

cimport cython
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append, extend, release, reserve, scratch
from searchnode.native.base.machine cimport load64, trailing_zeros
from searchnode.native.postings.bm25 cimport FULL_BOUND, strength
from searchnode.native.postings.cursor cimport (
    BATCH, bitmap_span, decode_frequencies, drop_deleted, keep, next_chunk, open_cursor, rewind,
    storage_of,
)
from searchnode.native.postings.lexicon cimport TermInfo, spans_of
from searchnode.native.postings.lists cimport BITMAP, ListFormat
from searchnode.native.postings.segments cimport bare_view
from searchnode.native.search.context cimport must_stop
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT, simd
from searchnode.native.store.pages cimport PageReader


cdef enum:
    # Batches start small, so that a threshold is known early, and double.
    FIRST_BATCH = 32
    # Few ids outlive the second list. Later lists get them this many at a time, so that their
    # cache misses overlap.
    MAX_GATHERED = 128
    LARGEST_BATCH = BATCH - MAX_GATHERED - MAX_CHUNK

# A term's typical posting has a strength near 0.8. Far below that, a test of each of the lead's
# postings drops too few to pay for reading their frequencies and lengths.
cdef float MIN_TESTED_STRENGTH = 0.6
# Nor does it pay if the other lists drop all but one in this many anyway.
cdef uint64_t RAREST_TESTED_MATCH = 8


cdef inline bint goes_before(const Clause* a, const Clause* b) noexcept nogil:
    """The shortest list leads, but a bitmap only if all are. Implied lists come last."""
    if a.is_implied != b.is_implied:
        return b.is_implied
    if (a.cursor.list.kind == BITMAP) != (b.cursor.list.kind == BITMAP):
        return b.cursor.list.kind == BITMAP
    return a.cursor.list.count < b.cursor.list.count


cdef inline const uint8_t* words_of(const Clause* clause, uint32_t first_id) noexcept nogil:
    return clause.span.words + (first_id - clause.span.first_id) // 8


cdef inline const uint8_t* bounds_of(const Clause* clause, uint32_t first_id) noexcept nogil:
    return clause.span.bounds + (first_id - clause.span.first_id) // 64


@cython.final
cdef class Conjunction:
    def __dealloc__(self):
        release(&self.clause_memory)
        release(&self.order_memory)
        release(&self.span_memory)

    cdef int reset(self, const SegmentView* segment, int clauses, size_t spans) except -1:
        cdef ListFormat format = (<Lexicon>segment.lexicon).format
        self.lengths, self.documents = format.lengths, format.documents
        self.storage = storage_of(format, self.context.reader, None, &self.context.work)
        self.deleted, self.norms = segment.deleted, segment.norms
        self.ranks, self.best_rank = segment.ranks, segment.best_rank
        self.bound_scale, self.clause_count = segment.bound_scale, 0
        self.clauses = <Clause*>scratch(&self.clause_memory, clauses * sizeof(Clause))
        self.by_length = <Clause**>scratch(&self.order_memory, clauses * sizeof(Clause*))
        # Reserved at once, since cursors point into it.
        self.span_memory.size = 0
        reserve(&self.span_memory, spans * sizeof(uint8_t*))
        return 0

    cdef Clause* add(self, BlockSource source, const ListInfo* list, float weight) except NULL:
        cdef Clause* clause = &self.clauses[self.clause_count]
        cdef size_t spans = list.span_count * sizeof(uint8_t*) if list.held_spans == NULL else 0
        cdef const uint8_t** room = <const uint8_t**>extend(&self.span_memory, spans)
        self.storage.source = <void*>source
        open_cursor(&clause.cursor, list, self.storage, room)
        clause.weight = weight
        clause.bound_unit = weight * self.bound_scale / <float>FULL_BOUND
        clause.best = min(weight, clause.bound_unit * list.bound)
        clause.place = self.clause_count
        clause.is_implied = clause.needs_disk = False
        self.clause_count += 1
        return clause

    cdef int open_terms(self, Lexicon lexicon, tuple numbers) except -1:
        cdef SegmentView view = bare_view(lexicon)
        cdef TermInfo terms[2]
        cdef int i, count = min(len(numbers), 2)
        for i in range(count):
            lexicon.term(<PageReader>self.context.reader, numbers[i], &terms[i])
        self.reset(&view, count, spans_of(terms, count))
        for i in range(count):
            self.add(lexicon.lists, &terms[i].list, 1)
        self.start()
        return 0

    cdef void start(self) noexcept nogil:
        cdef Clause* clause
        cdef int i, place
        self.best = 0
        self.last_id = self.documents - 1
        self.is_all_bitmaps = True
        for i in range(self.clause_count):
            clause = &self.clauses[i]
            rewind(&clause.cursor)
            self.best += clause.best
            self.last_id = min(self.last_id, clause.cursor.last_id)
            self.is_all_bitmaps &= clause.cursor.list.kind == BITMAP
            place = i
            while place and goes_before(clause, self.by_length[place - 1]):
                self.by_length[place] = self.by_length[place - 1]
                place -= 1
            self.by_length[place] = clause
        for i in range(2, self.clause_count):
            clause, place = self.by_length[i], i
            while place > 1 and self.by_length[place - 1].needs_disk and not (
                clause.needs_disk or clause.is_implied
            ):
                self.by_length[place] = self.by_length[place - 1]
                place -= 1
            self.by_length[place] = clause
        self.is_finished = False
        self.batch_goal = FIRST_BATCH
        self.postings_led = self.matches_found = 0
        self.next_window = self.word_count = self.words_done = 0

    cdef int next(self, float threshold) except -1 nogil:
        cdef int count = 0
        while not count and not self.is_finished and self.best > threshold:
            if must_stop(self.context):
                return 0
            if self.is_all_bitmaps:
                count = self.bitmap_batch(threshold)
            else:
                count = self.led_batch(threshold)
            self.matches_found += count
            if self.deleted != NULL:
                count = drop_deleted(self.deleted, self.ids, count)
            self.batch_goal = min(2 * self.batch_goal, <int>LARGEST_BATCH)
        return count

    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil:
        cdef int64_t total = 0
        cdef int count
        self.start()
        cdef bint only_counts = self.deleted == NULL and matches == NULL
        if only_counts and self.clause_count == 1:
            return self.clauses[0].cursor.list.count
        if only_counts and self.is_all_bitmaps:
            while not must_stop(self.context) and (count := self.open_window()):
                self.and_window(count)
                total += simd.count_bits(self.words, count)
            return total
        self.batch_goal = LARGEST_BATCH
        while count := self.next(0):
            total += count
            if matches != NULL:
                append(matches, self.ids, count * sizeof(uint32_t))
        return total

    cdef int led_batch(self, float threshold) except -1 nogil:
        if self.clause_count == 1 or self.by_length[1].is_implied:
            return self.take_from_lead(threshold, self.ids)
        cdef int i, taken, count = 0
        cdef int goal = min(self.batch_goal // 2, <int>MAX_GATHERED)
        while count < goal and not self.is_finished:
            taken = self.take_from_lead(threshold, self.ids + count)
            count += keep(&self.by_length[1].cursor, self.ids + count, taken)
            self.batch_goal = min(2 * self.batch_goal, <int>LARGEST_BATCH)
        for i in range(2, self.clause_count):
            if count and not self.by_length[i].is_implied:
                count = keep(&self.by_length[i].cursor, self.ids, count)
        return count

    cdef int take_from_lead(self, float threshold, uint32_t* ids) except -1 nogil:
        """Takes chunks of the lead, without the postings that the others cannot lift enough."""
        cdef Clause* lead = self.by_length[0]
        cdef Cursor* cursor = &lead.cursor
        cdef float needed = threshold - (self.best - lead.best)
        cdef int useless_bound = <int>(needed / lead.bound_unit) if needed > 0 else 0
        cdef float min_strength = needed / (lead.weight - needed) if 0 < needed < lead.weight else 0
        cdef const uint8_t* lengths = self.lengths
        cdef const float* norms = self.norms
        cdef uint32_t* out = ids
        cdef uint8_t marks[BATCH_ROOM]
        cdef int i, count
        if self.matches_found * RAREST_TESTED_MATCH < self.postings_led:
            min_strength = 0
        while out - ids < self.batch_goal and not self.is_finished:
            count = next_chunk(cursor, useless_bound)
            if not count or cursor.ids[0] > self.last_id:
                self.is_finished = True
                break
            memcpy(out, cursor.ids, MAX_CHUNK * sizeof(uint32_t))
            if min_strength >= MIN_TESTED_STRENGTH:
                decode_frequencies(cursor)
                for i in range(count):
                    marks[i] = (
                        strength(cursor.frequencies[i] + 1, norms[lengths[out[i]]]) > min_strength
                    )
                self.context.work.probes += count
                count = simd.keep_marked(out, marks, count)
            out += count
        out[0] = NO_DOCUMENT
        self.postings_led += out - ids
        return out - ids

    cdef int bitmap_batch(self, float threshold) except -1 nogil:
        cdef uint32_t* out = self.ids
        cdef uint32_t first_id
        cdef uint64_t word
        cdef int i, size
        while out - self.ids < min(self.batch_goal, 256):
            if self.words_done < self.word_count:
                i = self.word_numbers[self.words_done]
                self.words_done += 1
                if threshold > 0 and self.bound_sums[i] <= threshold:
                    continue
                word = self.words[i]
                first_id = self.window_start + 64 * i
                while word:
                    out[0] = first_id + trailing_zeros(word)
                    out += 1
                    word &= word - 1
                continue

            size = self.open_window()
            if not size:
                self.is_finished = True
                break
            self.words_done = 0
            self.and_promising_words(size, threshold)
        out[0] = NO_DOCUMENT
        return out - self.ids

    cdef int open_window(self) except -1 nogil:
        """Moves to the next words that lie in one span of each bitmap; returns how many."""
        cdef Clause* clause
        cdef int i
        if self.next_window >= self.documents:
            return 0
        self.window_start = self.next_window
        self.next_window += 64 * WINDOW_WORDS
        for i in range(self.clause_count):
            clause = &self.clauses[i]
            bitmap_span(&clause.cursor, self.window_start, &clause.span)
            self.next_window = min(self.next_window, clause.span.last_id + 1)
        self.context.work.words += (self.next_window - self.window_start) // 64 * self.clause_count
        return (self.next_window - self.window_start) // 64

    cdef void and_window(self, int size) noexcept nogil:
        cdef int i
        memcpy(self.words, words_of(&self.clauses[0], self.window_start), 8 * size)
        for i in range(1, self.clause_count):
            simd.and_words(self.words, words_of(&self.clauses[i], self.window_start), size)

    cdef void and_promising_words(self, int size, float threshold) noexcept nogil:
        """Bounds are an eighth of the words' size, and often spare nearly all of them."""
        cdef Clause* clause
        cdef const uint8_t* words
        cdef uint32_t number
        cdef uint8_t marks[BATCH_ROOM]
        cdef int i, j
        memset(self.bound_sums, 0, size * sizeof(float))
        for i in range(self.clause_count):
            clause = &self.clauses[i]
            simd.add_bounds(
                self.bound_sums, bounds_of(clause, self.window_start), clause.bound_unit, size
            )
        self.word_count = simd.select_above(self.bound_sums, size, threshold, self.word_numbers)
        for j in range(self.word_count):
            self.words[self.word_numbers[j]] = ~0ULL
        for i in range(self.clause_count):
            words = words_of(self.by_length[i], self.window_start)
            for j in range(self.word_count):
                number = self.word_numbers[j]
                self.words[number] &= load64(words + 8 * number)
                marks[j] = self.words[number] != 0
            self.context.work.probes += self.word_count
            self.word_count = simd.keep_marked(self.word_numbers, marks, self.word_count)
