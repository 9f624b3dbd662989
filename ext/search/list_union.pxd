# Every document of one segment that is in any of some lists. Where no score is needed, a window of
# bits unites them, and a bitmap goes into it a word at a time.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.search.term_lists cimport TermLists


cdef enum:
    UNION_WORDS = 512

cdef struct ListUnion:
    void* lists  # a TermLists
    const int* terms
    int term_count
    uint32_t window_start, next_window
    int word_count, words_done
    uint64_t words[UNION_WORDS]


cdef void start_union(
    ListUnion* united, TermLists lists, const int* terms, int count
) noexcept nogil
# Makes a batch, and returns its size; 0 is the end. Deleted documents are not left out.
cdef int next_of_union(ListUnion* united, uint32_t* ids) except -1 nogil
# In place of that. `deleted` has a bit for each document, or is NULL.
cdef int64_t count_union(ListUnion* united, const uint8_t* deleted) except -1 nogil
