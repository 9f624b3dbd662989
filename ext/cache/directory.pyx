"""The directory that workers and their cache builder share."""

cimport cython

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.hash_table cimport (
    following, has_tag, home_of, number_in, place_slot, slot_of,
)
from searchnode.native.base.machine cimport add_shared, load_shared, store_shared


cdef size_t FIXED_SIZE = sizeof(DirectoryHeader) + RING * sizeof(AccessRecord)


def directory_size(uint64_t pairs):
    return FIXED_SIZE + pairs * PAIR_SIZE


@cython.final
cdef class Directory:
    """A new directory's `memory` starts as zeros."""

    def __init__(self, memory):
        cdef uint8_t* start = <uint8_t*>bytes_of(memory, True).data
        if len(memory) < directory_size(2):
            raise ValueError("The cache directory is cut short.")
        self.memory = memory
        self.header = <DirectoryHeader*>start
        self.ring = <AccessRecord*>(start + sizeof(DirectoryHeader))
        self.room = (len(memory) - FIXED_SIZE) // PAIR_SIZE
        self.table = HashTable(<uint64_t*>(start + FIXED_SIZE), 3ULL * self.room // 2, 0)
        self.listings = <Listing*>(self.table.slots + self.table.capacity)

    @property
    def store_id(self):
        return self.header.store_id

    @store_id.setter
    def store_id(self, uint64_t value):
        self.header.store_id = value

    @property
    def was_cut(self):
        return self.memory.was_cut

    @property
    def is_retired(self):
        """The builder has left, or has published another directory."""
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
        """Returns whether there was room. A pair keeps its listing for good, even when empty."""
        cdef uint64_t hash = pair_hash(segment, term, partner)
        cdef Listing* listing = self.find(hash)
        if listing == NULL:
            # Only a damaged table has no free slot.
            if self.table.count == self.room or not has_free_slot(&self.table, hash):
                return False
            listing = &self.listings[self.table.count]
            place_slot(&self.table, slot_of(hash, self.table.count))
            self.table.count += 1
        listing.count, listing.projections[term > partner] = count, projection
        return True

    def remove(self, uint64_t segment, uint32_t term, uint32_t partner, uint32_t projection):
        cdef Listing* listing = self.find(pair_hash(segment, term, partner))
        if listing != NULL and listing.projections[term > partner] == projection:
            listing.projections[term > partner] = 0

    cdef Listing* find(self, uint64_t hash) noexcept:
        cdef uint64_t slot, place = home_of(hash, self.table.capacity), steps = self.table.capacity
        while steps and (slot := self.table.slots[place]):
            if has_tag(slot, hash) and number_in(slot) < self.room:
                return &self.listings[number_in(slot)]
            place, steps = following(place, self.table.capacity), steps - 1
        return NULL

    cdef void report(self, AccessRecord* access) noexcept:
        cdef uint64_t number = add_shared(&self.header.accesses, 1)
        access.stamp = 0
        self.ring[number % RING] = access[0]
        store_shared(&self.ring[number % RING].stamp, number + 1)

    cdef bint next_access(self, AccessRecord* access) noexcept:
        cdef uint64_t made = load_shared(&self.header.accesses)
        cdef AccessRecord* slot
        if made - self.accesses_read > RING:
            self.accesses_read = made - RING
        while self.accesses_read != made:
            slot = &self.ring[self.accesses_read % RING]
            self.accesses_read += 1
            if load_shared(&slot.stamp) == self.accesses_read:
                access[0] = slot[0]
                if access.term_count <= <uint32_t>PAIRED_TERMS and access.documents:
                    return True
        return False


cdef bint has_free_slot(const HashTable* table, uint64_t hash) noexcept:
    cdef uint64_t place = home_of(hash, table.capacity)
    for _ in range(table.capacity):
        if not table.slots[place]:
            return True
        place = following(place, table.capacity)
    return False
