# The documents of one segment that are in every one of some lists, a batch at a time and in
# order. The shortest list leads and its ids probe the others; bitmaps alone are ANDed.
#
# Use: `reset`, `add` for each list, `start`, then `next` until it returns 0.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM, BitmapSpan, Cursor, Storage
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.context cimport Context
from searchnode.native.store.streams cimport BlockSource


cdef enum:
    WINDOW_WORDS = 512  # of bitmaps, taken at a time
    WINDOW_ROOM = WINDOW_WORDS + 16

cdef struct Clause:
    Cursor cursor
    BitmapSpan span  # while bitmaps are ANDed
    float weight
    float bound_unit  # what one step of a bound is worth
    float best  # no posting of the list scores more
    int place  # in the order of adding
    # Every match of the other lists is in this one, so it is read only for its frequencies.
    bint is_implied
    bint needs_disk  # It is then probed after those that do not, with the few ids that they leave.


cdef class Conjunction:
    cdef Context* context  # which its owner sets
    cdef uint32_t ids[BATCH_ROOM]  # the batch

    cdef const uint8_t* lengths
    cdef const uint8_t* deleted  # a bit for each document, or NULL
    cdef const float* norms
    cdef const float* ranks  # or NULL
    cdef float best_rank
    cdef uint32_t documents
    cdef Storage storage
    cdef float bound_scale

    cdef int clause_count
    cdef Clause* clauses  # in the order of adding
    cdef Clause** by_length
    cdef Buffer clause_memory, order_memory, span_memory
    cdef float best  # no match scores more
    cdef bint is_all_bitmaps
    cdef uint32_t last_id  # no match lies beyond it
    cdef bint is_finished
    cdef int batch_goal
    cdef uint64_t postings_led, matches_found  # since `start`

    # The words of the window that have matches, and how many of them are handed out.
    cdef uint32_t window_start, next_window
    cdef int word_count, words_done
    cdef uint32_t word_numbers[WINDOW_ROOM]
    cdef uint64_t words[WINDOW_ROOM]
    cdef float bound_sums[WINDOW_ROOM]

    # `spans` is the sum of the lists' span counts.
    cdef int reset(self, const SegmentView* segment, int clauses, size_t spans) except -1
    cdef Clause* add(self, BlockSource source, const ListInfo* list, float weight) except NULL
    # All that for one or two of a lexicon's terms, with deleted documents and without a threshold.
    # They can be read until the context's reader lets go.
    cdef int open_terms(self, Lexicon lexicon, tuple numbers) except -1
    # Also starts over.
    cdef void start(self) noexcept nogil
    # Fills `ids` and returns how many. May leave out matches that score no more than `threshold`;
    # 0 asks for all. The threshold must not fall from call to call.
    cdef int next(self, float threshold) except -1 nogil
    # Counts every match, and appends its id to `matches` unless that is NULL.
    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil

    cdef int led_batch(self, float threshold) except -1 nogil
    cdef int take_from_lead(self, float threshold, uint32_t* ids) except -1 nogil
    cdef int bitmap_batch(self, float threshold) except -1 nogil
    cdef int open_window(self) except -1 nogil
    cdef void and_window(self, int size) noexcept nogil
    cdef void and_promising_words(self, int size, float threshold) noexcept nogil
