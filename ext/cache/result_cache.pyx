"""The result cache."""

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport slice_of
from searchnode.native.base.counters cimport RESULT, end_lookup, observe, start_lookup
from searchnode.native.base.machine cimport hash_bytes, nanoseconds
from searchnode.native.cache.static_cache cimport BYTES, Item, value_of
from searchnode.native.store.policy cimport ENTRY_OVERHEAD, NONE, Entry


cdef enum:
    # An item, and the headers of its two byte strings, as CPython allocates them.
    OBJECT_OVERHEAD = 160

# In a static cache. The hits follow, and then any facets.
cdef struct StaticAnswer:
    uint32_t total
    uint16_t depth
    uint16_t hit_count
    uint8_t counts_all
    uint8_t is_result

STATIC_ANSWER_SIZE = sizeof(StaticAnswer)


@cython.no_gc
cdef class Cached:
    def __init__(self, bytes key not None, bytes content not None, uint64_t cost):
        self.key, self.content, self.cost = key, content, cost


@cython.final
@cython.no_gc
cdef class Answer(Cached):
    pass


@cython.no_gc
cdef class Window:
    pass


@cython.final
@cython.no_gc_clear
cdef class ResultCache(Store):
    """`levels` are those of the cache plan."""

    def __init__(self, Policy policy not None, Counters counters not None, levels=()):
        self.policy = policy
        self.counters = counters
        self.level = &counters.metrics.levels[<int>RESULT]
        self.scores = counters.level_named("score") if "score" in levels else NULL

    def __dealloc__(self):
        if self.policy is not None:
            self.policy.clear(self)

    def follow(self, generation, uint64_t capacity):
        """Empties it. Any object may stand for a generation."""
        self.clear()
        self.policy.resize(capacity, self)
        self.level.capacity_bytes = capacity
        self.generation = generation  # Freeing the last may run Python code, so this comes last.

    def use_static(self, generation, StaticCache cache):
        former = self.static_generation
        self.static, self.static_generation = cache, generation
        del former

    cpdef void clear(self) noexcept:
        cdef uint64_t evictions = self.level.evictions
        self.policy.clear(self)
        self.level.evictions = evictions
        self.level.bytes = 0

    cpdef Cached find(self, generation, bytes key, Window window=None):
        cdef uint64_t started = start_lookup(self.level)
        cdef Cached item = self.get(generation, key)
        end_lookup(self.level, started)
        if item is not None and (window is None or serves(<Answer>item, window)):
            self.level.hits += 1
            return item
        if window is None:
            return None
        window.known = <Answer>item
        return self.find_static(key, window) if generation is self.static_generation else None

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

    cdef void take_back_hit(self, Window window) noexcept:
        if window.was_score:
            self.level.misses -= 1
            self.scores.hits -= 1
        else:
            self.level.hits -= 1

    cdef bytes find_response(self, generation, bytes key):
        cdef const Item* item
        if generation is self.static_generation:
            if (item := self.static.find(slice_of(key))) != NULL:
                return value_of(item)[:item.size]
        cdef Cached response = self.get(generation, key)
        return None if response is None else response.content

    cdef bint put(self, generation, Cached item) noexcept:
        """Replaces what the key had."""
        if generation is not self.generation:
            return False
        cdef uint64_t hash = hash_bytes(item.key, len(item.key))
        cdef uint64_t size = len(item.key) + len(item.content) + OBJECT_OVERHEAD + ENTRY_OVERHEAD
        if type(item) is Answer and (<Answer>item).facets is not None:
            size += len((<Answer>item).facets)
        cdef int slot = self.policy.cached(hash)
        if slot != NONE:
            self.policy.remove(slot, self)
            self.level.evictions -= 1
        slot = self.policy.insert(hash, size, item.cost, self)
        self.level.bytes = self.policy.state.used
        if slot == NONE:
            return False
        Py_INCREF(item)
        self.policy.entries[slot].value = <size_t><void*>item
        self.level.written_bytes += size
        return True

    cdef Cached get(self, generation, bytes key):
        cdef int slot = self.policy.cached(hash_bytes(key, len(key)))
        if slot == NONE or generation is not self.generation:
            return None
        cdef Cached item = <Cached><void*><size_t>self.policy.entries[slot].value
        if item.key != key:
            return None
        self.policy.touch(slot, item.cost)
        return item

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
        answer.facets = rest[8 * head.hit_count:item.size - sizeof(StaticAnswer)] or None
        if head.is_result or self.scores == NULL:
            self.level.hits += 1
        else:
            self.level.misses += 1
            self.scores.hits += 1
            window.was_score = True
        return answer

    cdef void discard(self, const Entry* entry) noexcept nogil:
        self.level.evictions += 1
        with gil:
            Py_DECREF(<object><void*><size_t>entry.value)


cdef bint add_static(StaticCache cache, Answer answer, bint is_result) except -1:
    cdef bytes rest = answer.content + (answer.facets or b"")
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
