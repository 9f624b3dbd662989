# A field's values by document, in one segment.
#
# The values are terms, which the lexicon has in order. So a value is known by its term's place
# among the field's, a range is a range of those, and a column is the terms' lists inside out.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.lexicon cimport TermWalk
from searchnode.native.store.blocks cimport BlockWriter, Blocks
from searchnode.native.store.pages cimport Block, PageReader


cdef enum:
    BLOCKS_AHEAD = 16


cdef class Column:
    cdef uint32_t first_term, end_term
    cdef Blocks blocks  # None if no document has a value
    cdef bytes held  # their bytes, if they are in memory and not in a stream
    cdef const uint8_t* data  # the same
    cdef list terms  # of a field with few values, those that were asked for, or None; else None

    cdef bytes term(self, TermWalk walk, uint32_t value)


# Those of one segment.
cdef class Columns:
    cdef dict columns

    # Of the field whose terms start so. Where it must be built first, and the budget's time ends,
    # this raises TimeoutError, and the next call goes on.
    cdef ColumnReader open(self, bytes prefix, PageReader reader, Budget budget)


# Going forward is fastest.
cdef class ColumnReader:
    cdef Column column
    cdef PageReader reader
    cdef Buffer copy
    # The block at hand. Without `end_width`, a document has one value plus one, or else 0.
    cdef uint32_t first, count
    cdef int value_width, end_width
    cdef const uint8_t* ends
    cdef const uint8_t* values
    # The ids to come, and the next of their blocks, with data if the cache has them.
    cdef const uint32_t* expected
    cdef const uint32_t* expected_end
    cdef Block ahead[BLOCKS_AHEAD]
    cdef uint32_t ahead_numbers[BLOCKS_AHEAD]
    cdef int next_ahead, ahead_count

    # For `extreme`: says which ids will be asked about, in order. The caller keeps them alive.
    cdef void expect(self, const uint32_t* ids, size_t count) noexcept nogil
    # Keeps the ids that have a value from `low` up to, but without, `high`. Returns how many.
    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) except -1 nogil
    # Adds one to `counts[value + 1]` for each value of each document.
    cdef int count_values(self, const uint32_t* ids, size_t count, uint32_t* counts) except -1 nogil
    # A document's lowest or highest value, plus one; 0 if it has none.
    cdef int64_t extreme(self, uint32_t id, bint is_highest) except -1 nogil
    # How many of the first ids surely have no `sort_key` below `bound`. It may tell too few.
    cdef int64_t count_from(
        self, const uint32_t* ids, size_t count, bint is_descending, uint64_t bound
    ) except -1 nogil

    cdef int load(self, uint32_t id) except -1 nogil
    cdef void look_ahead(self, uint32_t id) noexcept nogil


# For a document's `extreme`. Lower comes first, and no value last.
cdef inline uint32_t sort_key(uint32_t extreme, bint is_descending) noexcept nogil:
    return ~extreme if is_descending else extreme - 1


# For each value in order: `add` its documents, then `end_value`.
cdef class ColumnWriter:
    cdef uint32_t documents
    cdef Buffer ids, value_ends

    cdef int add(self, const uint32_t* ids, int count) except -1 nogil
    cdef int end_value(self) except -1 nogil
    cdef int write(self, BlockWriter blocks) except -1 nogil
