"""The block cache."""

cimport cython
from libc.errno cimport ESRCH, errno
from posix.signal cimport kill
from posix.unistd cimport getpid
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.counters cimport BLOCK, end_lookup, observe, start_lookup
from searchnode.native.base.hash_table cimport following, home_of
from searchnode.native.base.machine cimport (
    HUGE_PAGE_SIZE, add_shared, load_shared, mix64, nanoseconds, prefer_huge_pages, prefetch,
    release_pages, replace_shared, store_shared,
)
from searchnode.native.store.arena cimport (
    UNIT, Chunk, chunk_at, empty_arena, free_chunk, take_chunk, units_for,
)
from searchnode.native.store.policy cimport NONE, Entry, prefetch_entry, prefetch_home
from searchnode.native.store.streams cimport BlockSource

import os

from searchnode.native.base.counters import PARTS


cdef extern from "sched.h" nogil:
    int sched_yield()

cdef enum:
    # The policy knows a key for so many bytes of capacity, and takes about so many for it. A small
    # cache gets twice the keys, since the short entries of terms are more of what it holds.
    BYTES_A_SLOT = 3072
    SMALL = 32 << 20
    SLOT_SIZE = 112
    MIN_SLOTS = 16
    # It fills the arena but for one part in so many, which is lost between chunks.
    SLACK = 48
    LARGEST_BLOCK = 1 << 20  # It is copied under the lock.
    MAX_EXTRA_VICTIMS = 16  # for a chunk that finds no gap
    # Evicting what a slow query may be reading makes no room. It stops at one part in so many.
    RETIRED_SHARE = 16
    # The lock is held for microseconds. Its holder is looked for after so many turns, and taken to
    # be stopped after so many nanoseconds.
    TURNS_BETWEEN_CHECKS = 64
    LONGEST_WAIT = 200_000_000
    PAGE = 4096

# Places in the arena have 30 bits.
LARGEST_CAPACITY = 32 << 30


cdef inline uint64_t slots_for(uint64_t capacity) noexcept nogil:
    return max((capacity + min(capacity, <uint64_t>SMALL)) // BYTES_A_SLOT, <uint64_t>MIN_SLOTS)


cdef inline size_t whole_pages(size_t size) noexcept nogil:
    return (size + PAGE - 1) // PAGE * PAGE


cdef inline uint64_t key_of(const Block* block) noexcept nogil:
    return (<BlockSource>block.source).key + block.offset


cdef inline bint is_alive(uint64_t process) noexcept nogil:
    return kill(process, 0) == 0 or errno != ESRCH


cdef inline bint is_held_up(const CacheHeader* header) noexcept nogil:
    return header.retired_units > header.arena.limit // RETIRED_SHARE


def memory_size(Policy policy not None, uint64_t largest_capacity):
    """Of addresses. Only the capacity of the moment is ever touched."""
    arrays = whole_pages(policy.memory_for(slots_for(largest_capacity)))
    return whole_pages(sizeof(CacheHeader)) + arrays + whole_pages(largest_capacity) + PAGE


@cython.final
@cython.no_gc_clear
cdef class BlockCache(Store):
    """`memory` has `memory_size` bytes. All who share it must have the same kind of policy."""

    def __init__(
        self, Policy policy not None, Counters counters not None, memory, uint64_t largest_capacity
    ):
        if len(memory) != memory_size(policy, largest_capacity):
            raise ValueError("The block cache's memory is not of its size.")
        cdef uint8_t* start = <uint8_t*>bytes_of(memory, True).data
        cdef uint8_t* arrays = start + whole_pages(sizeof(CacheHeader))
        self.policy, self.counters, self.memory = policy, counters, memory
        self.level, self.process = &counters.metrics.levels[<int>BLOCK], os.getpid()
        self.header, self.largest_capacity = <CacheHeader*>start, largest_capacity
        self.arena = arrays + whole_pages(policy.memory_for(slots_for(largest_capacity)))
        policy.place(&self.header.policy, arrays, slots_for(largest_capacity))

    def __dealloc__(self):
        if self.policy is not None:
            self.policy.place(&self.policy.own_state, NULL, 0)

    @property
    def capacity(self):
        return self.header.capacity

    def sizes(self):
        """The bytes of each part, and under `policy` those that it takes to keep track of them."""
        sizes = {name: self.header.part_bytes[<int>part] for part, name in enumerate(PARTS)}
        sizes["policy"] = <uint64_t>self.header.policy.known * SLOT_SIZE
        return sizes if self.header.is_ready else dict.fromkeys(sizes, 0)

    def set_capacity(self, uint64_t capacity):
        """Returns whether it could."""
        capacity = min(capacity, self.largest_capacity)
        if capacity != self.header.capacity and self.lock():
            self.header.capacity = capacity
            if self.header.is_ready:
                self.apply_capacity()
            self.restart_if_drained()
            self.unlock()
        return capacity == self.header.capacity

    def clear(self):
        """Without readers, that gives the memory back too."""
        if not self.lock():
            return
        cdef uint64_t evictions = self.level.evictions
        if self.oldest_reader() < 0:
            self.header.is_ready = False
        elif self.header.is_ready:
            self.policy.clear(self)
        self.restart_if_drained()
        self.level.evictions = evictions
        self.unlock()

    def forget_dead_readers(self):
        cdef uint64_t place, reader
        for place in range(self.header.reader_count):
            reader = load_shared(&self.header.readers[place])
            if reader and reader >> 32 != self.process and not is_alive(reader >> 32):
                replace_shared(&self.header.readers[place], reader, 0)

    cdef inline bint lock(self) noexcept nogil:
        return replace_shared(&self.header.lock, 0, self.process) or self.wait_for_lock()

    cdef bint wait_for_lock(self) noexcept nogil:
        cdef uint64_t holder, turns = 0, started = nanoseconds()
        while (holder := load_shared(&self.header.lock)) or not replace_shared(
            &self.header.lock, 0, self.process
        ):
            turns += 1
            if turns > TURNS_BETWEEN_CHECKS:
                sched_yield()
            if turns % TURNS_BETWEEN_CHECKS or not holder:
                continue
            if not is_alive(holder) and replace_shared(&self.header.lock, holder, self.process):
                self.header.is_ready = False
                break
            if holder == self.stopped_holder or nanoseconds() - started > LONGEST_WAIT:
                self.stopped_holder = holder
                return False
        return True

    cdef inline void unlock(self) noexcept nogil:
        self.stopped_holder = 0
        store_shared(&self.header.lock, 0)

    cdef uint64_t* enter(self) noexcept nogil:
        cdef CacheHeader* header = self.header
        cdef uint64_t place = 0
        if not header.is_ready:
            self.restart_if_drained()
        while place < MAX_READERS and load_shared(&header.readers[place]):
            place += 1
        if place == MAX_READERS or not header.is_ready:
            return NULL
        store_shared(&header.reader_count, max(header.reader_count, place + 1))
        store_shared(&header.readers[place], self.process << 32 | <uint32_t>header.policy.clock)
        return &header.readers[place]

    cdef inline const uint8_t* find(self, const Block* block, int* slot) noexcept nogil:
        slot[0] = self.policy.cached(key_of(block))
        if slot[0] == NONE:
            return NULL
        cdef uint64_t value = self.policy.entries[slot[0]].value
        if value >> 32 != (<BlockSource>block.source).check:
            return NULL
        prefetch(self.arena + <size_t>UNIT * <uint32_t>value)
        return self.arena + <size_t>UNIT * <uint32_t>value

    cdef const uint8_t* add(self, const Block* block, double benefit) noexcept nogil:
        cdef uint64_t key = key_of(block)
        cdef uint32_t place, units = units_for(block.size)
        cdef int victims = 0, slot = NONE
        self.free_retired()
        self.policy.reads_saved = block.reads_saved
        if block.size <= LARGEST_BLOCK and not is_held_up(self.header):
            slot = self.policy.insert(key, <uint64_t>UNIT * units, benefit, self)
        if slot == NONE:
            return NULL
        # The room may be in gaps that are too small. More victims go then, unless it is one itself.
        while not (place := take_chunk(&self.header.arena, self.arena, units)):
            if victims == MAX_EXTRA_VICTIMS or is_held_up(self.header):
                self.policy.remove(slot, self)
                return NULL
            victims += self.policy.evict_one(self)
            if self.policy.cached(key) == NONE:
                return NULL
        self.policy.entries[slot].value = <uint64_t>(<BlockSource>block.source).check << 32 | place
        chunk_at(self.arena, place).other = block.part
        self.header.part_bytes[chunk_at(self.arena, place).other] += UNIT * units
        return <uint8_t*>memcpy(self.arena + <size_t>UNIT * place, block.data, block.size)

    cdef void discard(self, const Entry* entry) noexcept nogil:
        cdef uint32_t place = <uint32_t>entry.value
        if not place:
            return
        cdef CacheHeader* header = self.header
        cdef Chunk* chunk = chunk_at(self.arena, place)
        self.level.evictions += 1
        header.part_bytes[chunk.other] -= entry.size
        if <int64_t>(header.policy.clock - entry.tick) >= self.oldest_reader():
            free_chunk(&header.arena, self.arena, place)
            return
        chunk.next, chunk.other = 0, <uint32_t>entry.tick
        if header.oldest_retired:
            chunk_at(self.arena, header.newest_retired).next = place
        else:
            header.oldest_retired = place
        header.newest_retired = place
        header.retired_units += chunk.units

    cdef int64_t oldest_reader(self) noexcept nogil:
        cdef uint64_t place, reader
        cdef int64_t age = -1
        for place in range(self.header.reader_count):
            if reader := load_shared(&self.header.readers[place]):
                age = max(age, <int64_t><uint32_t>(self.header.policy.clock - reader))
        return age

    cdef void free_retired(self) noexcept nogil:
        cdef CacheHeader* header = self.header
        cdef int64_t oldest = self.oldest_reader() if header.oldest_retired else 0
        cdef uint32_t place
        while place := header.oldest_retired:
            if <uint32_t>(header.policy.clock - chunk_at(self.arena, place).other) < oldest:
                break
            header.oldest_retired = chunk_at(self.arena, place).next
            header.retired_units -= chunk_at(self.arena, place).units
            free_chunk(&header.arena, self.arena, place)

    cdef void restart_if_drained(self) noexcept nogil:
        cdef CacheHeader* header = self.header
        if header.is_ready or self.oldest_reader() >= 0:
            return
        release_pages(<uint8_t*>self.policy.entries, self.arena + self.largest_capacity)
        self.policy.restart()
        empty_arena(&header.arena)
        header.oldest_retired = header.retired_units = 0
        memset(header.part_bytes, 0, sizeof(header.part_bytes))
        self.apply_capacity()
        store_shared(&header.is_ready, True)

    cdef void apply_capacity(self) noexcept nogil:
        """Memory that is in use cannot be given back in part. If it is far over, all of it goes."""
        cdef CacheHeader* header = self.header
        cdef uint64_t slots = slots_for(header.capacity)
        cdef uint64_t size = header.capacity - min(header.capacity, slots * SLOT_SIZE)
        header.policy.max_slots, header.arena.limit = slots, size // UNIT + 1
        self.policy.resize(size - size // SLACK, self)
        if header.arena.high_water > header.arena.limit + header.arena.limit // 16:
            header.is_ready = False
        # A query touches blocks all over the cache, and on small pages most touches miss the TLB.
        prefer_huge_pages(self.arena + HUGE_PAGE_SIZE, self.arena + size)


@cython.final
@cython.no_gc_clear
cdef class CachedReader(PageReader):
    def __init__(self, BlockCache cache not None, bint is_direct=False):
        super().__init__(is_direct, cache.counters)
        self.cache = cache

    def __dealloc__(self):
        # A forked child must not strike off its parent's readers.
        if self.presence != NULL and self.cache.process == getpid():
            store_shared(self.presence, 0)

    cdef void let_go(self) noexcept nogil:
        if self.presence != NULL:
            store_shared(self.presence, 0)
        self.presence, self.is_bypassing = NULL, False
        if self.regions.size:
            PageReader.let_go(self)

    cdef void start_request(self) noexcept nogil:
        if self.used_count:
            memset(self.used_keys, 0, sizeof(self.used_keys))
        self.used_count = 0

    cdef inline bint is_first_use(self, const Block* block) noexcept nogil:
        """Beyond the first blocks of a request, every use is."""
        if not self.is_direct:
            return True
        cdef uint64_t key = key_of(block), place = home_of(mix64(key), USED_PLACES)
        while self.used_keys[place] not in (0, key):
            place = following(place, USED_PLACES)
        if self.used_keys[place]:
            return False
        if self.used_count < USED_PLACES * 3 // 4:
            self.used_keys[place], self.used_count = key, self.used_count + 1
        return True

    cdef inline bint lock(self) noexcept nogil:
        """Or, if this query is to go past the cache, False."""
        if self.is_bypassing or not self.cache.lock():
            self.is_bypassing = True
            return False
        if self.presence == NULL:
            self.presence = self.cache.enter()
        if self.presence == NULL or not self.cache.header.is_ready:
            self.is_bypassing = True
            self.cache.unlock()
        return not self.is_bypassing

    cdef int look_up(self, Block* blocks, int count, double benefit) noexcept nogil:
        """Taking the lock waits for every earlier load, so it is taken once for all."""
        cdef Level* level = self.cache.level
        cdef uint64_t started = start_lookup(level)
        cdef int i, slot, missing = 0
        for i in range(count):
            prefetch_home(self.cache.policy, key_of(&blocks[i]))
        if not self.lock():
            return PageReader.look_up(self, blocks, count, benefit)
        for i in range(count if count > 1 else 0):
            prefetch_entry(self.cache.policy, key_of(&blocks[i]))
        for i in range(count):
            blocks[i].data = self.cache.find(&blocks[i], &slot)
            if blocks[i].data == NULL:
                missing += 1
            elif self.is_first_use(&blocks[i]):
                self.cache.policy.reads_saved = blocks[i].reads_saved
                self.cache.policy.touch(slot, benefit)
                level.hits += 1
            else:
                self.cache.policy.stamp(slot)
        end_lookup(level, started)
        self.cache.unlock()
        return missing

    cdef const uint8_t* offer(self, const Block* block, double benefit) noexcept nogil:
        """A miss counts here, so one that was never read does not."""
        cdef Level* level = self.cache.level
        cdef uint64_t started = nanoseconds()
        if not self.is_first_use(block):
            return NULL
        if not self.lock():
            add_shared(&level.misses, 1)
            return NULL
        cdef const uint8_t* copy = self.cache.add(block, benefit)
        level.misses += 1
        level.rejections += copy == NULL
        if copy != NULL:
            level.writes += 1
            level.written_bytes += block.size
            observe(&level.fill, nanoseconds() - started)
        self.cache.unlock()
        return copy
