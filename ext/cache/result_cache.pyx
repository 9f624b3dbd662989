"""The result cache."""

cimport cython
from libc.string cimport memcmp, memcpy, memset

from searchnode.native.base.buffer cimport append, bytes_of, release, scratch, slice_of
from searchnode.native.base.counters cimport (
    Counters, count_saving, end_lookup, observe, start_lookup,
)
from searchnode.native.base.machine cimport hash_bytes, nanoseconds, prefetch
from searchnode.native.cache.cost_model cimport STORING_COST
from searchnode.native.cache.static_cache cimport BYTES, Item, value_of
from searchnode.native.store.arena cimport UNIT, units_for
from searchnode.native.store.block_cache cimport LARGEST_BLOCK, SLOT_SIZE, data_of
from searchnode.native.store.pages cimport block_of
from searchnode.native.store.policy cimport NONE, Policy, PolicyState

from searchnode.native.store.block_cache import memory_size as size_for_entries


cdef enum:
    # The tags of refused keys take one part in so many of the largest capacity, within bounds.
    DOORKEEPER_SHARE = 256
    SMALLEST_DOORKEEPER = 1024
    LARGEST_DOORKEEPER = 1 << 19
    # The chance that a newcomer returns is taken over about so many, as if the first so many had.
    LONGEST_RECORD = 1 << 18
    PRIOR = 256

# In a static cache. The hits follow, and then any extras.
cdef struct StaticAnswer:
    uint32_t total
    uint16_t depth
    uint16_t hit_count
    uint8_t counts_all
    uint8_t is_result

STATIC_ANSWER_SIZE = sizeof(StaticAnswer)


def doorkeeper_size(uint64_t usual_capacity):
    cdef uint64_t size = usual_capacity // DOORKEEPER_SHARE // 8 * 8
    return min(max(size, <uint64_t>SMALLEST_DOORKEEPER), <uint64_t>LARGEST_DOORKEEPER)


def memory_size(Policy policy not None, uint64_t largest_capacity, usual_capacity=None):
    """The usual capacity is the most that it has unless its budget is raised."""
    usual = largest_capacity if usual_capacity is None else min(usual_capacity, largest_capacity)
    entries = size_for_entries(policy, largest_capacity, "result")
    return entries + sizeof(Traffic) + doorkeeper_size(usual)


@cython.no_gc
cdef class Cached:
    def __init__(self, bytes key not None, bytes content not None, float cost):
        self.key, self.content, self.cost = key, content, cost


@cython.final
@cython.no_gc
cdef class Answer(Cached):
    pass


@cython.no_gc
cdef class Window:
    pass


@cython.final
cdef class ResultCache:
    """`memory` has `memory_size` bytes. `levels` are those of the cache plan."""

    def __init__(
        self, Policy policy not None, Counters counters not None, memory,
        uint64_t largest_capacity, levels=(), usual_capacity=None,
    ):
        if len(memory) != memory_size(policy, largest_capacity, usual_capacity):
            raise ValueError("The result cache's memory is not of its size.")
        cdef size_t size = len(memory) - sizeof(Traffic)
        size -= size_for_entries(policy, largest_capacity, "result")
        cdef const uint8_t* end = bytes_of(memory, True).data + len(memory)
        self.entries = BlockCache(policy, counters, memory, largest_capacity, "result")
        self.source, self.level = BlockSource(), self.entries.level
        self.traffic = <Traffic*>(end - size) - 1
        self.refused, self.refused_count = <uint16_t*>(end - size), size // sizeof(uint16_t)
        self.scores = counters.level_named("score") if "score" in levels else NULL

    def __dealloc__(self):
        release(&self.draft)

    def for_index(self, bytes name not None):
        """One with the same entries, and with keys and generations of its own."""
        cdef ResultCache other = ResultCache.__new__(ResultCache)
        other.entries, other.source, other.level = self.entries, self.source, self.level
        other.traffic, other.owner = self.traffic, hash_bytes(name, len(name))
        other.refused, other.refused_count = self.refused, self.refused_count
        return other

    def follow(self, generation, uint64_t generation_id):
        """Any object may stand for a generation. Its id is the same in every worker."""
        if self.lock():  # More memory would not have made an outdated entry a hit.
            memset(&self.entries.header.ghosts, 0, sizeof(self.entries.header.ghosts))
            self.entries.unlock()
        self.generation_id = generation_id
        self.generation = generation  # Freeing the last may run Python code, so this comes last.

    def use_static(self, generation, StaticCache cache):
        former = self.static_generation
        self.static, self.static_generation = cache, generation
        del former

    def clear(self):
        self.entries.clear()
        self.traffic.newcomers = self.traffic.returns = 0
        memset(self.refused, 0, self.refused_count * sizeof(uint16_t))

    def take_lookups(self, uint64_t fewest):
        """Those of all workers since one of them last took any; or 0, while they are so few."""
        cdef uint64_t taken = 0
        if self.traffic.lookups >= fewest and self.lock():
            taken = self.traffic.lookups if self.traffic.lookups >= fewest else 0
            self.traffic.lookups -= taken
            self.entries.unlock()
        return taken

    cpdef Cached find(self, generation, bytes key, Window window=None):
        cdef uint64_t started = start_lookup(self.level)
        cdef Cached item = self.get(generation, key, window)
        end_lookup(self.level, started)
        if item is not None:
            self.level.hits += 1
            count_saving(self.level, item.reads, item.cost)
            return item
        if window is None or generation is not self.static_generation:
            return None
        return self.find_static(key, window)

    cpdef int add(self, generation, Cached item) except -1:
        cdef uint64_t started = start_lookup(self.level)
        self.level.misses += 1
        if self.scores != NULL:
            self.scores.misses += 1
        if item is None or generation is not self.generation:
            return 0
        cdef bint was_kept = self.put(generation, item)
        self.level.writes += was_kept
        self.level.rejections += not was_kept
        if started:
            observe(&self.level.fill, nanoseconds() - started)
        return 0

    cdef void take_back_hit(self, Window window, Cached item) noexcept:
        if window.was_score:
            self.level.misses -= 1
            self.scores.hits -= 1
        else:
            self.level.hits -= 1
        count_saving(self.level, -item.reads, -item.cost)

    cdef bytes find_response(self, generation, bytes key):
        cdef const Item* item
        if generation is self.static_generation:
            if (item := self.static.find(slice_of(key))) != NULL:
                return value_of(item)[:item.size]
        cdef Cached response = self.get(generation, key, None)
        if response is None:
            return None
        count_saving(self.level, response.reads, response.cost)
        return response.content

    cdef bint put(self, generation, Cached item) except -1:
        """Replaces what the key had."""
        cdef Answer answer = <Answer>item if type(item) is Answer else None
        cdef bytes extras = b"" if answer is None or answer.extras is None else answer.extras
        cdef size_t size = len(item.key) + len(item.content) + len(extras)
        if generation is not self.generation or not self.entries.can_hold(sizeof(Stored) + size):
            return False
        cdef Stored* stored = <Stored*>scratch(&self.draft, sizeof(Stored))
        stored[0] = Stored(
            self.generation_id, item.cost, item.reads, len(item.key), len(item.content),
            len(extras), 0, 0, <uint16_t>self.owner, False, answer is not None, False,
        )
        if answer is not None:
            stored.total, stored.depth = answer.total, answer.depth
            stored.counts_all = answer.counts_all
        append(&self.draft, <const char*>item.key, len(item.key))
        append(&self.draft, <const char*>item.content, len(item.content))
        append(&self.draft, <const char*>extras, len(extras))

        cdef uint64_t hash = hash_bytes(item.key, len(item.key)) ^ self.owner
        cdef Block block = block_of(self.source, hash, 0)
        block.data, block.size = self.draft.data, self.draft.size
        if not self.lock():
            return False
        cdef bint is_kept = self.admits(&block, item.cost)
        is_kept = is_kept and self.entries.add(&block, item.cost, item.cost) != NULL
        self.entries.unlock()
        self.level.written_bytes += is_kept * (UNIT * units_for(block.size) + SLOT_SIZE)
        if self.draft.capacity > LARGEST_BLOCK // 16:
            release(&self.draft)
        return is_kept

    cdef Cached get(self, generation, bytes key, Window window):
        cdef Block block = block_of(self.source, hash_bytes(key, len(key)) ^ self.owner, 0)
        cdef Cached item = None
        cdef int slot
        if generation is not self.generation or not self.lock():
            return None
        if window is not None:
            self.traffic.lookups += not window.was_counted
            window.was_counted = True
        prefetch(tag_of(self, block.offset))
        cdef Stored* stored = <Stored*>self.entries.find(&block, &slot)
        try:
            if stored == NULL or stored.key_size != len(key):
                return None
            if memcmp(stored + 1, <const char*>key, len(key)):
                return None
            if stored.generation != self.generation_id:
                return None
            item = copy_of(stored, key)
            if window is not None and not serves(<Answer>item, window):
                window.known = <Answer>item
                return None
            self.traffic.returns += not stored.has_returned
            stored.has_returned = True
            self.entries.policy.touch(slot, item.cost)
            return item
        finally:
            self.entries.unlock()

    cdef inline bint admits(self, const Block* block, float cost) noexcept:
        """A newcomer must be likely to repay its storing. In a full cache it may replace only
        another newcomer, or what is outdated. So queries that come once push out none that came
        again, and where nearly all do, a miss leaves only a tag."""
        cdef Policy policy = self.entries.policy
        cdef const PolicyState* state = policy.state
        cdef Traffic* traffic = self.traffic
        cdef uint16_t* tag = tag_of(self, block.offset)
        cdef int slot = policy.cached(block.offset)
        cdef bint is_new = slot == NONE and tag[0] != (block.offset >> 48 | 1)
        if slot != NONE:
            self.entries.drop(slot)
        traffic.newcomers += is_new
        traffic.returns += slot == NONE and not is_new
        if traffic.newcomers >= LONGEST_RECORD:
            traffic.newcomers, traffic.returns = traffic.newcomers // 2, traffic.returns // 2
        (<Stored*>block.data).has_returned = not is_new

        cdef bint has_slot = state.known < state.max_slots
        cdef uint64_t size = UNIT * units_for(block.size)
        cdef bint is_full = not has_slot or state.used + size > state.capacity
        cdef float chance = <float>(traffic.returns + PRIOR) / (traffic.newcomers + PRIOR)
        cdef bint is_refused = is_new and chance * cost < STORING_COST
        cdef const Stored* victim
        if is_new and is_full and not is_refused and (slot := policy.first_in(0)) != NONE:
            victim = <const Stored*>data_of(self.entries, slot)
            is_refused = victim.has_returned and not self.is_outdated(victim)
        if is_refused or is_full:
            tag[0] = block.offset >> 48 | 1
        if is_refused:
            return False
        if is_full and (slot := policy.first_in(0)) != NONE:
            if self.is_outdated(<const Stored*>data_of(self.entries, slot)):
                self.entries.drop(slot)  # It is to leave no ghost.
                self.level.evictions += 1
                return True
        return has_slot or policy.evict_one(self.entries)

    cdef inline bint is_outdated(self, const Stored* stored) noexcept:
        """Those of other indexes are left to the policy."""
        return stored.owner == <uint16_t>self.owner and stored.generation != self.generation_id

    cdef inline bint lock(self) noexcept:
        if not self.entries.lock():
            return False
        if not self.entries.header.is_ready:
            self.entries.restart_if_drained()  # It has no readers, so it always is.
        return True

    cdef Answer find_static(self, bytes key, Window window):
        cdef uint64_t started = 0 if self.scores == NULL else start_lookup(self.scores)
        cdef const Item* item = self.static.find(slice_of(key))
        end_lookup(self.scores, started)
        if item == NULL:
            return None
        cdef const StaticAnswer* head = <const StaticAnswer*>value_of(item)
        cdef const char* rest = <const char*>(head + 1)
        cdef Answer answer = Answer.__new__(Answer)
        answer.total, answer.depth, answer.counts_all = head.total, head.depth, head.counts_all
        if not serves(answer, window):
            return None
        answer.key, answer.content = key, rest[:8 * head.hit_count]
        answer.extras = rest[8 * head.hit_count:item.size - sizeof(StaticAnswer)] or None
        if head.is_result or self.scores == NULL:
            self.level.hits += 1
        else:
            self.level.misses += 1
            self.scores.hits += 1
            window.was_score = True
        return answer


cdef inline uint16_t* tag_of(ResultCache cache, uint64_t hash) noexcept:
    return cache.refused + (<uint32_t>hash * <uint64_t>cache.refused_count >> 32)


cdef Cached copy_of(const Stored* stored, bytes key):
    cdef const char* at = <const char*>(stored + 1) + stored.key_size
    cdef Answer answer = Answer.__new__(Answer) if stored.is_answer else None
    cdef Cached item = answer if stored.is_answer else Cached.__new__(Cached)
    item.key, item.content = key, at[:stored.content_size]
    item.cost, item.reads, at = stored.cost, stored.reads, at + stored.content_size
    if stored.is_answer:
        answer.total, answer.depth = stored.total, stored.depth
        answer.counts_all = stored.counts_all
        answer.extras = at[:stored.extras_size] if stored.extras_size else None
    return item


cdef bint add_static(StaticCache cache, Answer answer, bint is_result) except -1:
    cdef bytes rest = answer.content + (answer.extras or b"")
    cdef StaticAnswer* head = <StaticAnswer*>cache.add(
        slice_of(answer.key), BYTES, sizeof(StaticAnswer) + len(rest)
    )
    if head == NULL:
        return False
    head[0] = StaticAnswer(
        answer.total, answer.depth, len(answer.content) // 8, answer.counts_all, is_result
    )
    memcpy(head + 1, <const char*>rest, len(rest))
    return True
