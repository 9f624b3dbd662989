# What a document must meet beyond holding the required terms. query/plan.py has the meaning.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.base.deadline cimport Deadline
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.term_lists cimport TermLists


# A term of an operand.
cdef struct Slot:
    int term
    int offset  # in its phrase
    void* positions  # a PositionReader, in a phrase

cdef struct Operand:
    int first_slot
    int end_slot
    bint is_phrase

cdef struct Condition:
    int first_operand
    int end_operand
    bint excludes

cdef struct Range:
    void* column
    uint32_t low
    uint32_t high


cdef class Conditions:
    cdef TermLists terms
    cdef Deadline* deadline  # which its owner sets
    cdef uint64_t positions_read  # since the last look at the clock
    cdef const uint8_t* deleted
    cdef Buffer slots, operands, conditions, ranges, ranks, starts
    cdef list owners
    cdef uint32_t passing[BATCH_ROOM]
    cdef uint8_t is_met[BATCH_ROOM]

    # `terms` must be open on the segment. `ranges` are (column, low, high).
    cdef int open(self, const SegmentView* segment, conditions, ranges) except -1
    # These two drop ids and return how many remain. The first is the cheap one. Past the
    # deadline the second drops all, since a phrase that it left unread may be one that excludes.
    cdef int keep_filtered(self, uint32_t* ids, int count) noexcept nogil
    cdef int keep_meeting(self, uint32_t* ids, int count) except -1 nogil

    cdef int add_operand(self, const SegmentView* segment, operand, dict readers) except -1
    cdef int mark_meeting(
        self, const Operand* operand, const uint32_t* ids, int count
    ) except -1 nogil
    cdef int keep_phrases(self, const Slot* slots, int slot_count, int count) except -1 nogil
    cdef bint is_out_of_time(self, uint32_t positions) noexcept nogil
    cdef bint has_phrase(
        self, const Slot* slots, int slot_count, const uint32_t* ranks, int stride
    ) except -1 nogil
