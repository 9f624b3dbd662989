"""The directory of the projection cache, and Landlord (Long and Suel, 2005).

A projection gets a lease of benefit / size, and the shortest lease is evicted and charged to all
the others. A use renews a lease, and adds a share of what was left of it: `alpha` the first time,
`later_alpha` from then on. With both at 0 this is basic Landlord.
"""

cimport cython
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport Buffer, append, bytes_of, release
from searchnode.native.base.machine cimport add_shared, load_shared, store_shared
from searchnode.native.store.streams cimport CHECKSUM_SIZE

from array import array


cdef struct Ranked:
    double rank
    int slot

# It changes with the layout of this file, or of a projection.
cdef uint64_t MAGIC = 0x7061697273_000001
# Far above any lease.
cdef double LAST = 1e30

SLOT_SIZE = sizeof(uint32_t) + sizeof(Listing)
BUCKET_SIZE = WAYS * sizeof(PairCount)
LARGEST_STORE = <uint64_t>OFFSET_UNIT << 32
# What a plan's pair takes, at a load at which few find their window full.
PAIR_SIZE = SLOT_SIZE * 3 // 2


def directory_size(uint64_t slots, uint64_t buckets):
    return sizeof(DirectoryHeader) + buckets * BUCKET_SIZE + slots * SLOT_SIZE


cpdef uint64_t size_on_disk(uint64_t size) noexcept:
    size += (size + PAGE_SIZE - 1) // PAGE_SIZE * CHECKSUM_SIZE
    return (size + OFFSET_UNIT - 1) // OFFSET_UNIT * OFFSET_UNIT


cdef int by_rank(const void* a, const void* b) noexcept nogil:
    cdef const Ranked* first = <const Ranked*>a
    cdef const Ranked* second = <const Ranked*>b
    if first.rank != second.rank:
        return 1 if first.rank > second.rank else -1
    return first.slot - second.slot


cdef inline double rank_of(const Listing* listing) noexcept:
    """The lowest is evicted first. A damaged lease, which may be no number, ranks as 0."""
    cdef double lease = listing.lease if 0 < listing.lease < LAST else 0
    return LAST * (1 + lease) if listing.flags & PROTECTED else lease


@cython.final
cdef class Directory:
    """Given its sizes, it starts a new one in `memory`, which must be zeros."""

    def __init__(self, memory, uint64_t slots=0, uint64_t buckets=0):
        if len(memory) < sizeof(DirectoryHeader):
            raise ValueError("The cache directory is cut short.")
        cdef DirectoryHeader* header = <DirectoryHeader*>bytes_of(memory, True).data
        if slots:
            header.magic, header.slots, header.buckets = MAGIC, slots, buckets
        self.memory, self.header = memory, header
        self.slots, self.buckets = header.slots, header.buckets
        if not (header.magic == MAGIC and WINDOW <= self.slots < 1 << 30 > self.buckets > 0):
            raise ValueError("The cache directory is damaged, or of another release.")
        if len(memory) != directory_size(self.slots, self.buckets):
            raise ValueError("The cache directory is not of its size.")
        self.counts = <PairCount*>(header + 1)
        self.tags = <uint32_t*>(self.counts + WAYS * self.buckets)
        self.listings = <Listing*>(self.tags + self.slots)

    @property
    def is_sound(self):
        """Not once its file was cut or written over, or another has taken its place."""
        cdef const DirectoryHeader* header = self.header
        return (
            (header.magic, header.slots, header.buckets) == (MAGIC, self.slots, self.buckets)
            and not load_shared(&header.is_retired)
            and not self.memory.was_cut
        )

    def retire(self):
        store_shared(&self.header.is_retired, 1)

    @property
    def used(self):
        """Of the disk."""
        return min(self.header.used_bytes, self.header.end)

    @property
    def end(self):
        return self.header.end

    @end.setter
    def end(self, uint64_t value):
        self.header.end = value

    def add(
        self, uint64_t hash, uint64_t segment, uint64_t offset, uint32_t size, uint16_t head_size,
        uint16_t serial, double benefit, uint8_t flags,
    ):
        """Returns how many it evicted, or None if there is no slot for it."""
        cdef Listing listing = Listing(
            offset // OFFSET_UNIT, size, benefit / (size + self.slot_price), head_size, segment,
            serial, flags, False,
        )
        if (slot := self.find(hash)) != NO_SLOT:
            self.remove(slot)
        cdef int evicted = self.place(tag_of(hash), &listing, True)
        return None if evicted < 0 else evicted

    def take_over(self, Directory former not None):
        """Its listings, as far as they find slots. Its counts too, if there is as much room."""
        cdef uint64_t slot
        self.header.inflation, self.header.serial = former.header.inflation, former.header.serial
        self.header.end, self.header.accesses = former.header.end, former.header.accesses
        for slot in range(former.slots):
            if former.tags[slot]:
                self.place(former.tags[slot], &former.listings[slot], False)
        if former.buckets == self.buckets:
            memcpy(self.counts, former.counts, self.buckets * WAYS * sizeof(PairCount))

    def clear(self):
        memset(self.counts, 0, <uint8_t*>self.listings - <uint8_t*>self.counts)
        self.header.used_bytes = self.header.end = self.header.accesses = 0
        self.header.inflation = self.header.allowance = self.header.strictness = 0

    def lease(self, uint64_t hash):
        """What is left of it; None if the pair has no projection."""
        cdef int slot = self.find(hash)
        return None if slot == NO_SLOT else self.listings[slot].lease - self.header.inflation

    def use(self, uint64_t hash, double benefit):
        if (slot := self.find(hash)) != NO_SLOT:
            self.renew(slot, benefit)

    def mark(self, uint64_t hash, uint8_t flag):
        """Returns the pair's size on disk, if it has a projection that lacked the flag; else 0."""
        cdef int slot = self.find(hash)
        if slot == NO_SLOT or self.listings[slot].flags & flag:
            return 0
        self.listings[slot].flags |= flag
        return size_on_disk(self.listings[slot].size)

    def unmark_all(self, uint8_t flag):
        cdef uint64_t slot
        for slot in range(self.slots):
            if self.tags[slot] and self.listings[slot].flags & flag:
                self.listings[slot].flags &= ~flag
                self.listings[slot].lease = max(self.listings[slot].lease, self.header.inflation)

    def pinned(self):
        """How many are, and their size on disk."""
        cdef uint64_t slot, count = 0, size = 0
        for slot in range(self.slots):
            if self.tags[slot] and self.listings[slot].flags & PINNED:
                count, size = count + 1, size + size_on_disk(self.listings[slot].size)
        return count, size

    def keep_only(self, segments):
        """And only what lies within the store. Returns how many it dropped."""
        cdef set kept = {segment & 0xFFFF for segment in segments}
        cdef uint64_t slot, size, used = 0, dropped = 0
        cdef const Listing* listing
        for slot in range(self.slots):
            if self.tags[slot]:
                listing, size = &self.listings[slot], size_on_disk(self.listings[slot].size)
                if listing.segment in kept and (
                    <uint64_t>listing.offset * OFFSET_UNIT + size <= self.header.end
                ):
                    used += size
                else:
                    self.tags[slot], dropped = 0, dropped + 1
        self.header.used_bytes = used
        return dropped

    def evict_to(self, uint64_t size):
        """Down to that, or to the pinned ones. Returns how many went."""
        cdef int slot, evicted = 0
        cdef double charge = self.header.inflation
        for slot in self.in_order(False):
            if self.header.used_bytes <= size:
                break
            if not self.listings[slot].flags & PINNED:
                if not self.listings[slot].flags & PROTECTED:
                    charge = max(charge, rank_of(&self.listings[slot]))
                self.remove(slot)
                evicted += 1
        for slot in range(self.slots):  # Or the leases would lose their precision in the end.
            if self.tags[slot]:
                self.listings[slot].lease = max(self.listings[slot].lease - charge, 0.0)
        self.header.inflation = 0
        return evicted

    def in_order(self, bint is_by_offset):
        """The slots that are in use: by their places in the store, or as they are to be evicted."""
        cdef Buffer memory = Buffer(NULL, 0, 0)
        cdef const Listing* listing
        cdef Ranked each
        cdef size_t i
        try:
            for each.slot in range(self.slots):
                if self.tags[each.slot]:
                    listing = &self.listings[each.slot]
                    each.rank = listing.offset if is_by_offset else rank_of(listing)
                    append(&memory, &each, sizeof(each))
            slots = array("i", [0]) * (memory.size // sizeof(Ranked))
            if memory.size:
                with nogil:
                    qsort(memory.data, memory.size // sizeof(Ranked), sizeof(Ranked), by_rank)
            for i in range(len(slots)):
                slots[i] = (<Ranked*>memory.data)[i].slot
            return slots
        finally:
            release(&memory)

    def extent(self, uint64_t slot):
        """A slot's offset, and its size on disk."""
        cdef const Listing* listing = &self.listings[slot % self.slots]
        return <uint64_t>listing.offset * OFFSET_UNIT, size_on_disk(listing.size)

    def drop(self, uint64_t slot):
        self.remove(slot % self.slots)

    def move(self, uint64_t slot, uint64_t offset):
        self.listings[slot % self.slots].offset = offset // OFFSET_UNIT

    cdef int find(self, uint64_t hash) noexcept:
        cdef uint32_t tag = tag_of(hash)
        cdef int i, found = NO_SLOT, home = home_in(self, tag)
        for i in range(home, home + WINDOW):
            found = i if self.tags[i] == tag else found
        return found

    cdef void renew(self, int slot, double benefit) noexcept:
        cdef Listing* listing = &self.listings[slot]
        cdef double left = listing.lease - self.header.inflation
        cdef double kept = (self.later_alpha if listing.was_used else self.alpha) * left
        listing.lease = self.header.inflation + benefit / (listing.size + self.slot_price)
        listing.lease += kept if kept > 0 else 0
        listing.was_used = True

    cdef void remove(self, int slot) noexcept:
        if self.tags[slot]:
            self.tags[slot] = 0
            add_shared(&self.header.used_bytes, -size_on_disk(self.listings[slot].size))

    cdef int place(self, uint32_t tag, const Listing* listing, bint is_new) noexcept:
        """In a full window it evicts the shortest lease. Returns whether it did, or -1."""
        cdef int i, slot = NO_SLOT, home = home_in(self, tag)
        for i in range(home, home + WINDOW):
            if not self.tags[i]:
                slot = i
                break
            if not self.listings[i].flags & PINNED and (
                slot == NO_SLOT or rank_of(&self.listings[i]) < rank_of(&self.listings[slot])
            ):
                slot = i
        if slot == NO_SLOT:
            slot = self.make_room(home)
        if slot == NO_SLOT:
            return -1
        cdef bint evicts = self.tags[slot] != 0
        if evicts and not self.listings[slot].flags & PROTECTED:
            self.header.inflation = max(self.header.inflation, rank_of(&self.listings[slot]))
        self.remove(slot)
        self.listings[slot] = listing[0]
        self.listings[slot].lease += self.header.inflation if is_new else 0
        self.tags[slot] = tag
        add_shared(&self.header.used_bytes, size_on_disk(listing.size))
        return evicts

    cdef int make_room(self, int home) noexcept:
        """Frees a slot of a full window, by moving listings within their own (hopscotch hashing).

        A reader that meets a listing on its way misses it, or finds that its checksums fail.
        """
        cdef int i, vacant = home + WINDOW, end = min(<int>self.slots, home + WINDOW * WINDOW)
        while vacant < end and self.tags[vacant]:
            vacant += 1
        if vacant >= end:
            return NO_SLOT
        while vacant >= home + WINDOW:
            for i in range(vacant - WINDOW + 1, vacant):
                if <int>home_in(self, self.tags[i]) + WINDOW > vacant:
                    break
            else:
                return NO_SLOT
            self.listings[vacant], self.tags[vacant] = self.listings[i], self.tags[i]
            self.tags[i], vacant = 0, i
        return vacant
