"""The block cache."""

cimport cython
from libc.errno cimport ESRCH, errno
from posix.signal cimport kill
from posix.unistd cimport getpid
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.counters cimport count_saving, end_lookup, observe, start_lookup
from searchnode.native.base.hash_table cimport following, home_of
from searchnode.native.base.machine cimport (
    HUGE_PAGE_SIZE, add_shared, load_shared, mix64, nanoseconds, prefer_huge_pages, prefetch,
    release_pages, replace_shared, store_shared,
)
from searchnode.native.store.arena cimport (
    IS_FREE, Chunk, chunk_at, empty_arena, free_chunk, take_chunk, units_for,
)
from searchnode.native.store.ghosts cimport add_ghost, marginal_saving, note_miss
from searchnode.native.store.policy cimport NONE, Entry, prefetch_entry, prefetch_home
from searchnode.native.store.streams cimport BlockSource

import os

from searchnode.native.base.counters import PARTS


cdef extern from "sched.h" nogil:
    int sched_yield()

cdef enum:
    # The policy knows a key for so many bytes of capacity. A small cache gets twice the keys, since
    # the short entries of terms are more of what it holds.
    BYTES_A_SLOT = 3072
    SMALL = 32 << 20
    BYTES_A_RESULT = 288
    MIN_SLOTS = 16
    # It fills the arena but for one part in so many, which is lost between chunks.
    SLACK = 48
    # An entry takes one part in so many at most. A larger one would push out much of the cache, and
    # then often find no gap all the same: responses of 14 KB cut the hits of 28 KB from 17% to 11%.
    ENTRY_SHARE = 8
    MAX_EXTRA_VICTIMS = 16  # for a chunk that finds no gap
    # Evicting what a slow query may be reading makes no room. It stops at one part in so many.
    RETIRED_SHARE = 16
    # The lock is held for microseconds. Its holder is looked for after so many turns, and taken to
    # be stopped after so many nanoseconds.
    TURNS_BETWEEN_CHECKS = 64
    LONGEST_WAIT = 200_000_000
    PAGE = 4096
    WARM = 1  # It is no worker's id.

# Places in the arena have 30 bits.
LARGEST_CAPACITY = 32 << 30


cdef inline uint64_t slots_for(uint64_t capacity, bint holds_results) noexcept nogil:
    if holds_results:
        return capacity // BYTES_A_RESULT + 1
    return max((capacity + min(capacity, <uint64_t>SMALL)) // BYTES_A_SLOT, <uint64_t>MIN_SLOTS)


cdef inline size_t whole_pages(size_t size) noexcept nogil:
    return (size + PAGE - 1) // PAGE * PAGE


cdef inline uint64_t key_of(const Block* block) noexcept nogil:
    return (<BlockSource>block.source).key + block.offset


cdef inline bint is_alive(uint64_t process) noexcept nogil:
    return kill(process, 0) == 0 or errno != ESRCH


cdef inline bint is_held_up(const CacheHeader* header) noexcept nogil:
    return header.retired_units > header.arena.limit // RETIRED_SHARE


def memory_size(Policy policy not None, uint64_t largest_capacity, str level="block"):
    """Of addresses. Only the capacity of the moment is ever touched."""
    arrays = whole_pages(policy.memory_for(slots_for(largest_capacity, level == "result")))
    return whole_pages(sizeof(CacheHeader)) + arrays + whole_pages(largest_capacity) + PAGE


@cython.final
@cython.no_gc_clear
cdef class BlockCache(Store):
    """`memory` has `memory_size` bytes. All who share it must have the same kind of policy."""

    def __init__(
        self, Policy policy not None, Counters counters not None, memory,
        uint64_t largest_capacity, str level="block",
    ):
        if len(memory) < memory_size(policy, largest_capacity, level):
            raise ValueError(f"The {level} cache's memory is too small.")
        self.holds_results = level == "result"
        cdef uint64_t slots = slots_for(largest_capacity, self.holds_results)
        cdef uint8_t* start = <uint8_t*>bytes_of(memory, True).data
        cdef uint8_t* arrays = start + whole_pages(sizeof(CacheHeader))
        self.policy, self.counters, self.memory = policy, counters, memory
        self.level, self.process = counters.level_named(level), os.getpid()
        self.header, self.largest_capacity = <CacheHeader*>start, largest_capacity
        self.arena = arrays + whole_pages(policy.memory_for(slots))
        policy.place(&self.header.policy, arrays, slots)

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
        """What a query is reading stays for now, so a smaller one is to be set again."""
        cdef const Arena* arena = &self.header.arena
        capacity = min(capacity, self.largest_capacity)
        if (capacity != self.header.capacity or arena.high_water > arena.limit) and self.lock():
            self.header.capacity = capacity
            if self.header.is_ready:
                self.apply_capacity()
            self.restart_if_drained()
            self.unlock()

    def marginal_saving(self, uint64_t queries, double kept):
        """See ghosts.pxd. There have been so many queries since the last call."""
        cdef double saving = 0
        if self.lock():
            saving = marginal_saving(&self.header.ghosts, queries, kept)
            self.unlock()
        return saving

    @property
    def is_warm(self):
        return load_shared(&self.header.warmer) == WARM

    def begin_warming(self):
        """Whether that falls to this process: to one of those that share it, or to its heir."""
        cdef uint64_t warmer = load_shared(&self.header.warmer)
        if warmer == WARM or warmer and is_alive(warmer):
            return False
        return replace_shared(&self.header.warmer, warmer, self.process)

    def end_warming(self):
        store_shared(&self.header.warmer, WARM)

    def clear(self):
        """Without readers, that gives the memory back too."""
        if not self.lock():
            return
        self.is_dropping = True
        if self.oldest_reader() < 0:
            self.header.is_ready = False
        elif self.header.is_ready:
            self.policy.clear(self)
        self.restart_if_drained()
        self.is_dropping = False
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

    cdef inline bint can_hold(self, size_t size) noexcept nogil:
        return size <= LARGEST_BLOCK and size * ENTRY_SHARE <= self.header.capacity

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
        cdef const Entry* entry = &self.policy.entries[slot[0]]
        if entry.value >> 32 != (<BlockSource>block.source).check:
            return NULL
        if entry.size < block.size + sizeof(Chunk):  # It was loaded by a name from a file.
            return NULL
        prefetch(data_of(self, slot[0]))
        return data_of(self, slot[0])

    cdef const uint8_t* add(self, const Block* block, double benefit, double cost) noexcept nogil:
        cdef uint64_t key = key_of(block)
        cdef uint32_t place, units = units_for(block.size)
        cdef int victims = 0, slot = NONE
        self.free_retired()
        if self.header.ghosts.bytes:
            note_miss(&self.header.ghosts, key, cost)
        self.policy.reads_saved = block.reads_saved
        if self.can_hold(block.size) and not is_held_up(self.header):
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
        chunk_at(self.arena, place).next, chunk_at(self.arena, place).other = slot, block.part
        self.header.part_bytes[chunk_at(self.arena, place).other] += UNIT * units
        return <uint8_t*>memcpy(self.arena + <size_t>UNIT * place, block.data, block.size)

    cdef void drop(self, int slot) noexcept nogil:
        self.is_dropping = True
        self.policy.remove(slot, self)
        self.is_dropping = False

    cdef void discard(self, const Entry* entry) noexcept nogil:
        cdef uint32_t place = <uint32_t>entry.value
        if not place:
            return
        cdef CacheHeader* header = self.header
        cdef Chunk* chunk = chunk_at(self.arena, place)
        if not self.is_dropping:
            self.level.evictions += 1
            add_ghost(&header.ghosts, entry.key, entry.size + SLOT_SIZE)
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
        memset(&header.ghosts, 0, sizeof(Ghosts))
        self.apply_capacity()
        store_shared(&header.is_ready, True)

    cdef void apply_capacity(self) noexcept nogil:
        """The policy's arrays do not shrink. If they or the arena are far over, all goes."""
        cdef CacheHeader* header = self.header
        cdef Arena* arena = &header.arena
        cdef uint64_t slots = slots_for(header.capacity, self.holds_results)
        if header.policy.slots > 2 * slots or arena.top > 2 * (header.capacity // UNIT + 1):
            header.is_ready = False
            return
        slots = max(slots, <uint64_t>header.policy.slots)
        cdef uint64_t size = header.capacity - min(header.capacity, slots * SLOT_SIZE)
        header.policy.max_slots, arena.limit = slots, size // UNIT + 1
        self.is_dropping = True
        self.evict_beyond_limit()
        self.is_dropping = False
        self.policy.resize(size - size // SLACK, self)
        cdef uint32_t reach = max(arena.top, arena.limit)
        if arena.high_water > reach:
            release_pages(
                self.arena + <size_t>UNIT * reach, self.arena + <size_t>UNIT * arena.high_water
            )
            arena.high_water = reach
        # A query touches blocks all over the cache, and on small pages most touches miss the TLB.
        prefer_huge_pages(self.arena + HUGE_PAGE_SIZE, self.arena + size)

    cdef void evict_beyond_limit(self) noexcept nogil:
        """From the top down. Freeing a chunk leaves the header of the one before it in place."""
        cdef const Chunk* chunk
        cdef const Entry* entry
        self.free_retired()
        cdef uint32_t place = self.header.arena.top, units = self.header.arena.units_before_top
        while place > self.header.arena.limit:
            place -= units
            chunk = chunk_at(self.arena, place)
            units = chunk.units_before
            if chunk.units & IS_FREE or chunk.next >= <uint32_t>self.header.policy.slots:
                continue
            entry = &self.policy.entries[chunk.next]
            if entry.is_cached and <uint32_t>entry.value == place:  # Else it is retired.
                self.policy.evict_slot(chunk.next, self)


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
        memset(self.requests, 0, sizeof(self.requests))

    cdef int count_missing(self, const Block* blocks, int count) noexcept nogil:
        cdef int i, missing = 0
        if not self.lock():
            return count
        for i in range(count):
            missing += self.cache.policy.cached(key_of(&blocks[i])) == NONE
        self.cache.unlock()
        return missing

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
        cdef float saved = 0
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
            elif not self.uses_so_far and self.is_first_use(&blocks[i]):
                self.cache.policy.reads_saved = blocks[i].reads_saved
                self.cache.policy.touch(slot, benefit)
                level.hits += 1
                saved += blocks[i].reads_saved
            else:
                self.cache.policy.stamp(slot)
        count_saving(level, saved * self.is_direct, saved * self.miss_cost)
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
        cdef Block offered = block[0]
        offered.reads_saved = self.uses_so_far or block.reads_saved
        cdef const uint8_t* copy = self.cache.add(
            &offered, benefit, block.reads_saved * self.miss_cost
        )
        level.misses += not self.uses_so_far
        level.rejections += copy == NULL
        if copy != NULL:
            level.writes += 1
            level.written_bytes += block.size
            observe(&level.fill, nanoseconds() - started)
        self.cache.unlock()
        return copy
