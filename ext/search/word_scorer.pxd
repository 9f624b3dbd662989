# The loop for a query whose words have several forms, or which ranks by proximity.
#
# A word scores what its best form does. Candidates come a window at a time from the fewest
# postings that every hit must be among, and then probe the other words, the rarest first. A form
# that cannot lift a document over the threshold is not read. Positions come last.
#
# Bonuses put hits into tiers: by their edits, and then by whether a text field equals the query,
# or starts with it. A step from tier to tier is more than all the rest of a score can be.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.matcher cimport Matcher
from searchnode.native.search.proximity cimport Proximity
from searchnode.native.search.query cimport Query
from searchnode.native.search.term_lists cimport TermLists
from searchnode.native.search.top_k cimport TopK
from searchnode.native.search.word_lists cimport WordList, WordLists


cdef enum:
    WINDOW_WORDS = 512  # of 64 documents


cdef class WordScorer:
    cdef WordLists words
    cdef TermLists lists
    cdef Matcher matcher
    cdef Proximity proximity
    cdef Query query
    cdef int needed  # of the counted words
    cdef double beyond_words  # The most that the rank and proximity add in this segment.

    # The batch. A candidate keeps its column while others are dropped.
    cdef uint32_t ids[BATCH_ROOM]
    cdef uint32_t columns[BATCH_ROOM]
    cdef int counts[BATCH_ROOM]  # of its counted words so far
    cdef double sums[BATCH_ROOM]
    cdef int batch_goal

    cdef uint32_t window_start, next_window
    cdef int next_word, window_words
    cdef uint64_t found[WINDOW_WORDS]  # the window's candidates
    cdef const WordList* lone_lead  # which all of them have; or NULL

    # For each segment, once `lists`, `words` and `matcher` are open on it.
    cdef int open(self, Query query, const SegmentView* segment, Budget budget) except -1
    # These two are as BooleanScorer's.
    cdef bint rank(self, TopK* top, uint32_t base) except -1 nogil
    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil
    # The most counted words that a match has, if that is from `needed` up to `enough`; else 0.
    cdef int most_words(self, int enough) except -1 nogil
    # Sets `sums` for the first ids, which are matches.
    cdef int score(self, int count) except -1 nogil
    # After `score`, the parts of the first sum: by the number of a term, or by a name.
    cdef dict parts(self)

    cdef int rank_batches(self, TopK* top, uint32_t base, bint with_field) except -1 nogil
    cdef void start(self) noexcept nogil
    cdef int next(self, double threshold, bint with_field) except -1 nogil
    cdef bint open_window(self, double threshold, bint with_field) except -1 nogil
    cdef int mark_leads(self, double threshold, uint32_t last) except -1 nogil
    cdef int mark_word(self, const WordList* word, double needed, uint32_t last) except -1 nogil
    cdef int mark_term(self, int term, double needed, uint32_t last) except -1 nogil
    cdef int probe(self, int count, int needed, double threshold, bint scores) except -1 nogil
    cdef int keep_columns(self, const uint32_t* ids, int count) noexcept nogil
    cdef double sum_without_proximity(self, int place, bint with_field) noexcept nogil
    cdef float field_bonus(self, uint32_t column) noexcept nogil
