"""The board that workers and their keeper share."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.buffer cimport bytes_of
from searchnode.native.machine cimport add_shared, load_shared, store_shared


cdef size_t FIXED_SIZE = sizeof(BoardHeader) + RING * sizeof(Sighting)


def board_size(uint64_t slots):
    return FIXED_SIZE + slots * sizeof(Listing)


@cython.final
cdef class Board:
    """`memory` starts as zeros. The keeper leaves half of the slots free."""

    def __init__(self, memory):
        if <size_t>len(memory) < FIXED_SIZE + sizeof(Listing):
            raise ValueError("The board is cut short.")
        cdef uint8_t* start = <uint8_t*>bytes_of(memory, True).data
        self.memory = memory
        self.header = <BoardHeader*>start
        self.ring = <Sighting*>(start + sizeof(BoardHeader))
        self.listings = <Listing*>(start + FIXED_SIZE)
        self.slots = (len(memory) - FIXED_SIZE) // sizeof(Listing)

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
