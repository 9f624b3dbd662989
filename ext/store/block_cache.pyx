"""The block cache."""

cimport cython
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from searchnode.native.base.counters cimport BLOCK, end_lookup, observe, start_lookup
from searchnode.native.base.machine cimport OVERREAD, nanoseconds, spin_lock, spin_unlock
from searchnode.native.store.frames cimport (
    FRAME, FRAMES_IN_SLAB, close_slabs, free_slabs, release_frames, return_frame, take_frame,
)
from searchnode.native.store.policy cimport (
    ENTRY_OVERHEAD, NONE, Entry, prefetch_entry, prefetch_home,
)


cdef enum:
    # With this many slabs' worth of spare frames, all but one go back to the system.
    MAX_SPARE_SLABS = 4
    # While this much waits for slow readers to leave, nothing more is admitted.
    MAX_RETIRED_BYTES = 32 << 20


cdef inline size_t padded(size_t size) noexcept nogil:
    """What `malloc` gives a block. It is odd, which tells it from a frame."""
    return (size + OVERREAD) | 1


cdef inline size_t footprint_of(size_t size) noexcept nogil:
    return FRAME if FRAME * 7 // 8 < size + OVERREAD <= FRAME else padded(size)


@cython.final
@cython.no_gc_clear
cdef class BlockCache(Store):
    def __init__(self, Policy policy not None, Counters counters not None):
        self.policy = policy
        self.counters = counters
        self.level = &counters.metrics.levels[<int>BLOCK]
        self.level.capacity_bytes = policy.capacity

    def __dealloc__(self):
        if self.policy is not None:
            self.policy.clear(self)
        self.free_retired()
        release_frames(&self.frames)

    def set_capacity(self, uint64_t capacity):
        spin_lock(&self.lock)
        self.policy.resize(capacity, self)
        self.level.capacity_bytes = capacity
        self.level.bytes = self.policy.used
        spin_unlock(&self.lock)

    def clear(self):
        spin_lock(&self.lock)
        cdef uint64_t evictions = self.level.evictions
        self.policy.clear(self)
        self.level.evictions = evictions
        self.level.bytes = 0
        self.free_retired()
        spin_unlock(&self.lock)

    cdef void enter(self, Reader* reader) noexcept nogil:
        spin_lock(&self.lock)
        self.clock += 1
        reader.entered = self.clock
        reader.next = self.readers
        self.readers = reader
        spin_unlock(&self.lock)

    cdef void leave(self, Reader* reader) noexcept nogil:
        spin_lock(&self.lock)
        cdef Reader** link = &self.readers
        while link[0] != reader:
            link = &link[0].next
        link[0] = reader.next
        self.free_retired()
        spin_unlock(&self.lock)

    cdef void expect(self, const uint64_t* keys, int count) noexcept nogil:
        cdef int i
        spin_lock(&self.lock)
        for i in range(count):
            prefetch_entry(self.policy, keys[i])
        spin_unlock(&self.lock)

    cdef int fill(
        self, PageSource source, uint32_t first, const uint32_t* numbers, int count,
        uint32_t postings, const uint8_t** blocks,
    ) except -1 nogil:
        """Taking the lock waits for every earlier load, so it is taken once for all."""
        cdef uint64_t key = source.key + first
        cdef uint64_t started = start_lookup(self.level)
        cdef double benefit = 1.0 / (postings + 1)
        cdef const uint8_t* block
        cdef int i, slot
        for i in range(count):
            prefetch_home(self.policy, key + numbers[i])
        spin_lock(&self.lock)
        for i in range(count):
            prefetch_entry(self.policy, key + numbers[i])
        for i in range(count):
            slot, block = self.policy.cached(key + numbers[i]), NULL
            if slot != NONE:
                self.policy.touch(slot, benefit)
                # Still NULL while another thread copies the block in.
                block = <const uint8_t*>self.policy.entries[slot].value
            self.level.hits += block != NULL
            self.level.misses += block == NULL
            end_lookup(self.level, 0 if i else started)
            if block == NULL:
                spin_unlock(&self.lock)
                block = self.miss(source, first + numbers[i], benefit)
                spin_lock(&self.lock)
            blocks[numbers[i]] = block
        spin_unlock(&self.lock)
        return 0

    cdef const uint8_t* miss(
        self, PageSource source, uint32_t number, double benefit
    ) except NULL nogil:
        """A block that the policy does not want is read where it lies, without a copy."""
        cdef Slice block
        cdef bint is_ours = source.read_page(number, &block)
        cdef uint8_t* copy = self.keep(source.key + number, block, benefit)
        if is_ours:
            spin_lock(&self.lock)
            self.retire(<uint8_t*>block.data, padded(block.size))
            spin_unlock(&self.lock)
        return block.data if copy == NULL else copy

    cdef uint8_t* keep(self, uint64_t key, Slice block, double benefit) noexcept nogil:
        """Offers a block to the policy; returns the cached copy, or NULL."""
        cdef size_t footprint = footprint_of(block.size)
        cdef uint8_t* copy = NULL
        cdef int slot = NONE
        spin_lock(&self.lock)
        if self.retired_bytes < MAX_RETIRED_BYTES:
            slot = self.policy.insert(key, footprint + ENTRY_OVERHEAD, benefit, self)
        if slot != NONE:
            copy = take_frame(&self.frames) if footprint == FRAME else <uint8_t*>malloc(footprint)
            if copy == NULL:
                self.policy.remove(slot, self)
        self.level.rejections += copy == NULL
        self.level.bytes = self.policy.used
        spin_unlock(&self.lock)
        if copy == NULL:
            return NULL

        # Outside the lock: the copy may have to wait for the disk.
        cdef uint64_t started = nanoseconds()
        memcpy(copy, block.data, block.size)
        spin_lock(&self.lock)
        slot = self.policy.cached(key)
        if slot != NONE and self.policy.entries[slot].value == NULL:
            self.policy.entries[slot].value = copy
        else:
            self.retire(copy, footprint)
        self.level.writes += 1
        self.level.written_bytes += block.size
        observe(&self.level.fill, nanoseconds() - started)
        spin_unlock(&self.lock)
        return copy

    cdef void discard(self, const Entry* entry) noexcept nogil:
        self.level.evictions += 1
        if entry.value != NULL:
            self.retire(<uint8_t*>entry.value, entry.size - ENTRY_OVERHEAD)

    cdef void retire(self, uint8_t* block, size_t footprint) noexcept nogil:
        cdef Retired* retired = <Retired*>(block + (footprint - sizeof(Retired)) // 8 * 8)
        retired[0] = Retired(NULL, block, footprint, self.clock)
        if self.oldest_retired == NULL:
            self.oldest_retired = retired
        else:
            self.newest_retired.next = retired
        self.newest_retired = retired
        self.retired_bytes += footprint

    cdef void free_retired(self) noexcept nogil:
        cdef uint64_t oldest_reader = UINT64_MAX
        cdef Reader* reader = self.readers
        cdef Retired retired
        while reader != NULL:
            oldest_reader = reader.entered
            reader = reader.next
        while self.oldest_retired != NULL and self.oldest_retired.left < oldest_reader:
            retired = self.oldest_retired[0]
            self.oldest_retired = retired.next
            self.retired_bytes -= retired.footprint
            if retired.footprint == FRAME:
                return_frame(&self.frames, retired.block)
            else:
                free(retired.block)
        if self.readers == NULL and self.frames.spare_count >= MAX_SPARE_SLABS * FRAMES_IN_SLAB:
            self.shrink()

    cdef void shrink(self) noexcept nogil:
        """Moves blocks, so there must be no reader."""
        cdef size_t surplus = self.frames.spare_count // FRAMES_IN_SLAB - 1
        cdef const uint8_t* closed = close_slabs(&self.frames, surplus)
        cdef Entry* entry
        cdef bint is_frame
        cdef int slot
        for slot in range(self.policy.slots):
            entry = &self.policy.entries[slot]
            is_frame = entry.is_cached and entry.size == FRAME + ENTRY_OVERHEAD
            if is_frame and <const uint8_t*>entry.value >= closed:
                entry.value = memcpy(take_frame(&self.frames), entry.value, FRAME)
        free_slabs(&self.frames, surplus)


@cython.final
cdef class CachedPages(PageReader):
    def __init__(self, BlockCache cache not None):
        self.cache = cache

    cdef int read_pages(
        self, uint32_t first, const uint32_t* numbers, int count, uint32_t postings,
        const uint8_t** pages,
    ) except -1 nogil:
        return self.cache.fill(<PageSource>self.source, first, numbers, count, postings, pages)
