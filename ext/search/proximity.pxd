# What words add to a score by standing close together.
#
# Each pair of neighbours in the query adds a share of the lower of their weights, over the square
# of their distance (as in Rasolofo and Savoy, 2003). That is 1 side by side, and one more in the
# other order. A word stands where its best form does.

from libc.stdint cimport uint32_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.search.query cimport Query
from searchnode.native.search.word_lists cimport WordList, WordLists


cdef class Proximity:
    cdef WordLists words
    cdef Lexicon lexicon
    cdef const int* pairs
    cdef int pair_count
    cdef double best
    cdef void** readers  # for each term, a PositionReader or NULL
    cdef list kept_readers
    cdef Buffer reader_memory

    cdef int open(self, Query query, Lexicon lexicon) except -1
    # For a candidate whose forms are chosen. If it is no more than `needed`, it may be too low.
    cdef double bonus(self, uint32_t id, uint32_t column, double needed) except -1 nogil

    cdef const uint32_t* positions(
        self, const WordList* word, uint32_t id, uint32_t column, uint32_t* count
    ) except NULL nogil
    cdef int open_reader(self, int term) except -1
