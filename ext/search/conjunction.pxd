# The documents of one segment that are in every one of some lists, a batch at a time and in
# order. The shortest list leads and its ids probe the others; bitmaps alone are ANDed.
#
# Use: `reset`, `add` for each list, `start`, then `next` until it returns 0. Whoever does so is
# a reader of the block cache all the while.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM, BitmapSpan, Cursor, Storage, Work
from searchnode.native.base.deadline cimport Deadline
from searchnode.native.postings.lists cimport ListFormat, ListInfo
from searchnode.native.cache.trace cimport Recording, Trace
from searchnode.native.cache.union_cursor cimport UnionCursor


cdef enum:
    WINDOW_WORDS = 512  # of bitmaps, taken at a time
    WINDOW_ROOM = WINDOW_WORDS + 16

cdef struct Clause:
    Cursor cursor
    UnionCursor* united  # NULL; or what is read instead, while `cursor` only describes the list
    BitmapSpan span  # while bitmaps are ANDed
    float weight
    float bound_unit  # what one step of a bound is worth
    float best  # no posting of the list scores more
    int place  # in the order of adding
    # Every match of the other lists is in this one, so it is read only for its frequencies.
    bint is_implied
    uint32_t covers  # the terms that all its documents hold, as in tracer.pxd; or 0 if unknown
    Clause* twin  # NULL; or the clause that reads the same pair's list, for its other term


cdef class Conjunction:
    cdef BlockCache cache
    cdef Work work  # grows until its owner resets it
    cdef Deadline deadline
    cdef uint32_t ids[BATCH_ROOM]  # the batch

    cdef const uint8_t* lengths
    cdef const uint8_t* deleted  # a bit for each document, or NULL
    cdef const float* norms
    cdef uint32_t documents

    cdef int clause_count, clause_room
    cdef Clause* clauses  # in the order of adding
    cdef Clause** by_length
    cdef Buffer clause_memory, order_memory, span_memory, union_memory
    cdef float best  # no match scores more
    cdef bint is_all_bitmaps
    cdef uint32_t last_id  # no match lies beyond it
    cdef bint is_finished
    cdef int batch_goal
    cdef uint64_t postings_led, matches_found  # since `start`
    # After `reset`, the caller may give it a trace to follow, which implies its terms, and may
    # want a recording.
    cdef Trace followed
    cdef uint32_t ids_followed
    cdef Recording recording

    # The words of the window that have matches, and how many of them are handed out.
    cdef uint32_t window_start, next_window
    cdef int word_count, words_done
    cdef uint32_t word_numbers[WINDOW_ROOM]
    cdef uint64_t words[WINDOW_ROOM]
    cdef float bound_sums[WINDOW_ROOM]

    # `norms` may be NULL if `next` is never given a floor.
    cdef int reset(
        self, ListFormat format, const uint8_t* deleted, const float* norms, int clauses,
        size_t spans,
    ) except -1 nogil
    # `source` is the list's BlockSource. `bound_scale` corrects bounds for the mean length.
    cdef Clause* add(
        self, ListFormat format, void* source, const ListInfo* list, float weight, float bound_scale
    ) except NULL nogil
    # Also starts over.
    cdef void start(self) noexcept nogil
    # Fills `ids` and returns how many. May leave out matches that score no more than `floor`;
    # 0 asks for all. The floor must not fall from call to call.
    cdef int next(self, float floor) except -1 nogil
    cdef int64_t count_all(self) except -1 nogil

    cdef int unite(self, Clause* clause, const ListInfo* list, Storage storage) except -1 nogil
    cdef void start_recording(self) noexcept nogil
    cdef int traced_batch(self) except -1 nogil
    cdef int led_batch(self, float floor) except -1 nogil
    cdef int take_from_lead(self, float floor, uint32_t* ids) except -1 nogil
    cdef int keep_strong_pairs(self, uint32_t* ids, int count, float needed) except -1 nogil
    cdef int bitmap_batch(self, float floor) except -1 nogil
    cdef int open_window(self) except -1 nogil
    cdef void and_window(self, int size) noexcept nogil
    cdef void and_promising_words(self, int size, float floor) noexcept nogil
