"""Checks batches of documents for phrases, alternatives, exclusions and ranges."""

cimport cython
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.postings.columns cimport Column
from searchnode.native.postings.cursor cimport drop_deleted, read_ranks
from searchnode.native.base.deadline cimport is_late
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.simd.dispatch cimport NO_DOCUMENT, OVERWRITE


cdef enum:
    POSITIONS_BETWEEN_CLOCKS = 1 << 16


@cython.final
cdef class Conditions:
    def __init__(self, TermLists terms not None):
        self.terms = terms

    def __dealloc__(self):
        release(&self.slots)
        release(&self.operands)
        release(&self.conditions)
        release(&self.ranges)
        release(&self.ranks)
        release(&self.starts)

    cdef int open(self, const SegmentView* segment, conditions, ranges) except -1:
        cdef Condition condition
        cdef Range within
        cdef dict readers = {}
        self.owners = [readers, ranges]
        self.deleted = segment.deleted
        self.slots.size = self.operands.size = self.conditions.size = self.ranges.size = 0
        for column, low, high in ranges:
            within = Range(<void*><Column?>column, low, high)
            append(&self.ranges, &within, sizeof(within))
        for each in conditions:
            condition.first_operand = self.operands.size // sizeof(Operand)
            condition.end_operand = condition.first_operand + len(each.operands)
            condition.excludes = each.excludes
            append(&self.conditions, &condition, sizeof(condition))
            for operand in each.operands:
                self.add_operand(segment, operand, readers)
        return 0

    cdef int add_operand(self, const SegmentView* segment, operand, dict readers) except -1:
        """Its rarest term comes first."""
        cdef Lexicon lexicon = <Lexicon>segment.lexicon
        cdef const TermInfo* info
        cdef PositionReader reader
        cdef Slot slot
        cdef int first = self.slots.size // sizeof(Slot)
        cdef Operand added = Operand(first, first + len(operand.terms), operand.is_phrase)
        append(&self.operands, &added, sizeof(added))
        by_length = []
        for offset, term in enumerate(operand.terms):
            by_length.append((self.terms.lists[<int>term].info.list.count, offset, term))
        for _, offset, term in sorted(by_length):
            slot = Slot(term, offset, NULL)
            info = self.terms.lists[slot.term].info
            if added.is_phrase and info.list.count:
                if term not in readers:
                    reader = readers[term] = PositionReader(lexicon.format, lexicon.positions)
                    reader.open(info.positions_start, info.positions_size, info.list.count)
                reader = readers[term]
                slot.positions = <void*>reader
            append(&self.slots, &slot, sizeof(slot))
        return 0

    cdef int keep_filtered(self, uint32_t* ids, int count) noexcept nogil:
        cdef const Range* ranges = <const Range*>self.ranges.data
        cdef int i
        if self.deleted != NULL:
            count = drop_deleted(self.deleted, ids, count)
        for i in range(<int>(self.ranges.size // sizeof(Range))):
            count = (<Column>ranges[i].column).keep_between(
                ids, count, ranges[i].low, ranges[i].high
            )
        return count

    cdef int keep_meeting(self, uint32_t* ids, int count) except -1 nogil:
        cdef const Condition* condition
        cdef int number, i, kept
        for number in range(<int>(self.conditions.size // sizeof(Condition))):
            condition = <const Condition*>self.conditions.data + number
            memset(self.is_met, False, count)
            for i in range(condition.first_operand, condition.end_operand):
                self.mark_meeting(<const Operand*>self.operands.data + i, ids, count)
            kept = 0
            for i in range(count):
                ids[kept] = ids[i]
                kept += self.is_met[i] != condition.excludes
            count, ids[kept] = kept, NO_DOCUMENT
        return 0 if self.deadline.was_missed else count

    cdef int mark_meeting(
        self, const Operand* operand, const uint32_t* ids, int count
    ) except -1 nogil:
        cdef const Slot* slots = <const Slot*>self.slots.data + operand.first_slot
        cdef int i, place = 0, passing = 0, slot_count = operand.end_slot - operand.first_slot
        for i in range(count):
            self.passing[passing] = ids[i]
            passing += not self.is_met[i]
        self.passing[passing] = NO_DOCUMENT
        for i in range(slot_count):
            passing = self.terms.keep_holders(slots[i].term, self.passing, passing)
        if passing and operand.is_phrase:
            passing = self.keep_phrases(slots, slot_count, passing)
        for i in range(passing):
            while ids[place] != self.passing[i]:
                place += 1
            self.is_met[place] = True
        return 0

    cdef int keep_phrases(self, const Slot* slots, int slot_count, int count) except -1 nogil:
        cdef int i, kept = 0, stride = count + OVERWRITE
        cdef uint32_t* ranks = <uint32_t*>scratch(&self.ranks, 4ULL * slot_count * stride)
        for i in range(slot_count):
            read_ranks(
                &self.terms.lists[slots[i].term].cursor, self.passing, count, ranks + i * stride
            )
        for i in range(count):
            if self.deadline.was_missed:
                break
            self.passing[kept] = self.passing[i]
            kept += self.has_phrase(slots, slot_count, ranks + i, stride)
        self.terms.work.chunks += count
        return kept

    cdef inline bint is_out_of_time(self, uint32_t positions) noexcept nogil:
        self.positions_read += positions
        if self.positions_read < POSITIONS_BETWEEN_CLOCKS:
            return False
        self.positions_read = 0
        return is_late(self.deadline)

    cdef bint has_phrase(
        self, const Slot* slots, int slot_count, const uint32_t* ranks, int stride
    ) except -1 nogil:
        """Where the rarest term says that the phrase could start, less what each other denies."""
        cdef uint32_t count = 0, i, at, left, kept
        cdef const uint32_t* positions = (<PositionReader>slots[0].positions).read(ranks[0], &count)
        cdef int64_t* starts = <int64_t*>scratch(&self.starts, count * sizeof(int64_t))
        cdef int slot
        for i in range(count):
            starts[i] = <int64_t>positions[i] - slots[0].offset
        left = count
        for slot in range(1, slot_count):
            positions = (<PositionReader>slots[slot].positions).read(ranks[slot * stride], &count)
            at = kept = 0
            for i in range(left):
                while at < count and positions[at] < starts[i] + slots[slot].offset:
                    at += 1
                starts[kept] = starts[i]
                kept += at < count and positions[at] == starts[i] + slots[slot].offset
            if self.is_out_of_time(left + count) or not kept:
                return False
            left = kept
        return True
