# A field's values by document, in one segment.
#
# The values are terms, which the lexicon has in order. So a value is known by its term's number,
# a range is a range of numbers, and a column is those terms' lists turned inside out.

from libc.stdint cimport uint32_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.id_ranges cimport ListReader
from searchnode.native.postings.lexicon cimport Lexicon


cdef class Column:
    cdef uint32_t first_term, end_term
    cdef uint32_t* starts  # of each document's values, and one more
    cdef uint32_t* values  # each document's ascending
    cdef Buffer start_memory, value_memory
    # It is built in steps, by one pass over the lists that counts and one that fills.
    cdef bint is_built
    cdef ListReader list
    cdef uint32_t lists_opened  # in this pass
    cdef bint is_in_list

    cdef int build_some(self) except -1
    cdef int end_pass(self) except -1
    # Keeps the ids that have a value from `low` up to, but without, `high`. Returns how many.
    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) noexcept nogil


# Those of one segment. Each is made when it is first asked for, and then kept.
cdef class Columns:
    cdef Lexicon lexicon
    cdef dict columns
    cdef object building  # a lock

    # Of the field whose terms start so. If the budget's time ends first it raises TimeoutError,
    # and the next call goes on.
    cdef Column get(self, bytes prefix, Budget budget)
    cdef int build_some(self, bytes prefix) except -1
