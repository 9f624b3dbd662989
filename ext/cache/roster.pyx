"""Writes rosters."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memmove

from searchnode.native.cache.directory cimport pair_tag


cdef size_t FIXED_SIZE = sizeof(Roster) + OVERFLOW * sizeof(uint64_t)
cdef size_t PAIR_SIZE = 9

# The block numbers that are set aside for a roster and its projections.
NUMBERS = 1 << BLOCK_BITS


def roster_size(uint64_t pairs):
    return FIXED_SIZE + PAIR_SIZE * pairs if pairs else 0


def pairs_in_roster(uint64_t size):
    return (max(size, FIXED_SIZE) - FIXED_SIZE) // PAIR_SIZE


@cython.final
cdef class RosterWriter:
    cdef readonly bytearray content
    cdef Roster* roster

    def __init__(self, uint64_t segment, uint32_t number, uint32_t pairs):
        cdef uint32_t slot_count = OVERFLOW + PAIR_SIZE * pairs // sizeof(uint64_t)
        self.content = bytearray(sizeof(Roster) + slot_count * sizeof(uint64_t))
        self.roster = <Roster*><char*>self.content
        self.roster[0] = Roster(segment, number, slot_count)

    def has(self, uint32_t term, uint32_t partner):
        """Or another pair with the same tag."""
        cdef uint32_t tag = pair_tag(self.roster.segment, term, partner)
        return slots_of(self.roster)[roster_place(self.roster, tag)] >> 32 == tag

    def add(self, uint32_t term, uint32_t partner, uint32_t count, uint32_t projection):
        """Returns whether there was a slot for it."""
        cdef uint32_t tag = pair_tag(self.roster.segment, term, partner)
        cdef uint32_t block = projection - self.roster.number
        cdef uint64_t* slots = slots_of(self.roster)
        cdef uint32_t place = roster_place(self.roster, tag), free = place
        while free < self.roster.slot_count and slots[free]:
            free += 1
        if free == self.roster.slot_count:
            return False
        memmove(slots + place + 1, slots + place, (free - place) * sizeof(uint64_t))
        slots[place] = roster_slot(tag, count, block)
        return True
