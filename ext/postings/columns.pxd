# A field's values by document, in one segment.
#
# The values are terms, which the lexicon has in order. So a value is known by its term's number,
# a range is a range of numbers, and a column is those terms' lists turned inside out.

from libc.stdint cimport uint32_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.postings.lexicon cimport Lexicon


cdef class Column:
    cdef readonly uint32_t first_term, end_term
    cdef uint32_t* starts  # of each document's values, and one more
    cdef uint32_t* values  # each document's ascending
    cdef Buffer start_memory, value_memory
    # It is built in steps, by one pass over the lists that counts and one that fills.
    cdef readonly bint is_built
    cdef Lexicon lexicon
    cdef Conjunction list
    cdef uint32_t lists_opened  # in this pass
    cdef bint is_in_list

    cdef int end_pass(self) except -1
    # Keeps the ids that have a value from `low` up to, but without, `high`. Returns how many.
    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) noexcept nogil
    # Lower comes first. Ascending, a document's lowest value counts, and descending its highest.
    cdef uint32_t sort_key(self, uint32_t id, bint is_descending) noexcept nogil
