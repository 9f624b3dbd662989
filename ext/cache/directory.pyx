"""The board that workers and their keeper share."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.machine cimport add_shared, load_shared, store_shared
from searchnode.native.cache.roster cimport (
    OVERFLOW, count_in, projection_in, roster_place, slots_of,
)
from searchnode.native.cache.trace cimport LARGEST_TRACE


cdef size_t FIXED_SIZE = sizeof(BoardHeader) + RING * sizeof(Sighting) + OUTBOX + LARGEST_TRACE


def board_size(uint64_t slots):
    return FIXED_SIZE + slots * sizeof(Listing)


@cython.final
cdef class Board:
    """A new board's `memory` starts as zeros, and has room for its `rosters` beyond its size.

    The keeper leaves half of the slots free.
    """

    def __init__(self, memory, bytes rosters=b""):
        cdef uint8_t* start = <uint8_t*>bytes_of(memory, True).data
        cdef size_t size = len(memory), least = FIXED_SIZE + sizeof(Listing)
        self.memory = memory
        self.header = <BoardHeader*>start
        if size < least or size - least < (len(rosters) or self.header.roster_bytes):
            raise ValueError("The board is cut short.")
        if rosters:
            self.header.roster_bytes = len(rosters)
            memcpy(start + size - len(rosters), <const char*>rosters, len(rosters))
        cdef size_t at = size - self.header.roster_bytes
        self.ring = <Sighting*>(start + sizeof(BoardHeader))
        self.outbox = <uint8_t*>(self.ring + RING)
        self.listings = <Listing*>(start + FIXED_SIZE)
        self.slots = (at - FIXED_SIZE) // sizeof(Listing)
        cdef const Roster* roster
        while at + sizeof(Roster) < size and self.roster_count < MAX_ROSTERS:
            roster = <const Roster*>(start + at)
            at += sizeof(Roster) + roster.slot_count * sizeof(uint64_t)
            if at > size or roster.slot_count < OVERFLOW:
                raise ValueError("A roster on the board is damaged.")
            self.rosters[self.roster_count] = roster
            self.roster_count += 1

    @property
    def store_id(self):
        return self.header.store_id

    @store_id.setter
    def store_id(self, uint64_t value):
        self.header.store_id = value

    @property
    def is_retired(self):
        """The keeper has left, or has put up another board."""
        return load_shared(&self.header.is_retired) != 0

    def retire(self):
        store_shared(&self.header.is_retired, 1)

    @property
    def is_asked_to_clear(self):
        return load_shared(&self.header.is_asked_to_clear) != 0

    def ask_to_clear(self):
        store_shared(&self.header.is_asked_to_clear, 1)

    @property
    def fill(self):
        """The bytes in use, and the budget."""
        return self.header.used_bytes, self.header.capacity_bytes

    @fill.setter
    def fill(self, value):
        self.header.used_bytes, self.header.capacity_bytes = value

    def add(self, uint64_t segment, uint32_t term, uint32_t partner, count, projection):
        cdef uint32_t tag = pair_tag(segment, term, partner)
        cdef Listing* listing = self.find(tag)
        listing.count = count
        listing.projections[term > partner] = projection
        listing.tag = tag

    def remove(self, uint64_t segment, uint32_t term, uint32_t partner, uint32_t projection):
        cdef Listing* listing = self.find(pair_tag(segment, term, partner))
        if listing.projections[term > partner] != projection:
            return
        listing.projections[term > partner] = 0
        if listing.projections[term < partner]:
            return
        # Whatever came after it in its run might no longer be found, so each is placed anew.
        cdef Listing moved
        listing.tag = 0
        for _ in range(self.slots):
            listing = self.listings + (listing - self.listings + 1) % self.slots
            if not listing.tag:
                break
            moved = listing[0]
            listing[0].tag = listing.projections[0] = listing.projections[1] = 0
            self.find(moved.tag)[0] = moved

    cdef const Roster* roster_of(self, uint64_t segment) noexcept nogil:
        cdef int i
        for i in range(self.roster_count):
            if self.rosters[i].segment == segment:
                return self.rosters[i]
        return NULL

    cdef Listing look_up(self, const Roster* roster, uint32_t tag) noexcept nogil:
        cdef uint64_t slot = 0 if roster == NULL else slots_of(roster)[roster_place(roster, tag)]
        cdef Listing listing
        if slot >> 32 == tag:
            listing.tag, listing.count = tag, count_in(slot)
            listing.projections[0] = listing.projections[1] = projection_in(roster, slot)
            return listing
        listing = self.find(tag)[0]
        if listing.tag != tag:
            listing.projections[0] = listing.projections[1] = 0
        return listing

    cdef inline Listing* home(self, uint32_t tag) noexcept nogil:
        return &self.listings[<uint64_t>tag * self.slots >> 32]

    cdef Listing* find(self, uint32_t tag) noexcept nogil:
        cdef Listing* listing = self.home(tag)
        cdef uint32_t steps = self.slots  # Only a damaged board is full.
        while listing.tag and listing.tag != tag and steps:
            listing = listing + 1 if listing + 1 < self.listings + self.slots else self.listings
            steps -= 1
        return listing

    cdef void report(self, Sighting* sighting) noexcept nogil:
        cdef uint64_t number = add_shared(&self.header.sightings_made, 1)
        sighting.stamp = 0
        self.ring[number % RING] = sighting[0]
        store_shared(&self.ring[number % RING].stamp, number + 1)

    cdef uint32_t send(self, const uint8_t* trace, size_t size) noexcept nogil:
        cdef uint32_t place = add_shared(&self.header.bytes_sent, size) % OUTBOX
        memcpy(self.outbox + place, trace, size)
        return place

    cdef bint next_sighting(self, Sighting* sighting) noexcept nogil:
        cdef uint64_t made = load_shared(&self.header.sightings_made)
        cdef Sighting* slot
        if made - self.sightings_read > RING:
            self.sightings_read = made - RING
        while self.sightings_read != made:
            slot = &self.ring[self.sightings_read % RING]
            self.sightings_read += 1
            if load_shared(&slot.stamp) == self.sightings_read:
                sighting[0] = slot[0]
                if sighting.term_count <= PAIRED_TERMS and sighting.documents:
                    return True
        return False
