"""The result cache."""

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stdint cimport uint64_t

from searchnode.native.base.counters cimport RESULT, is_sampled, observe
from searchnode.native.base.machine cimport hash_bytes, nanoseconds
from searchnode.native.store.policy cimport ENTRY_OVERHEAD, NONE, Entry


cdef enum:
    # An item, and the headers of its two byte strings, as CPython allocates them.
    OBJECT_OVERHEAD = 160


@cython.no_gc
cdef class Cached:
    pass


@cython.final
@cython.no_gc
cdef class Answer(Cached):
    pass


@cython.final
@cython.no_gc_clear
cdef class ResultCache(Store):
    def __init__(self, Policy policy not None, Counters counters not None):
        self.policy = policy
        self.counters = counters
        self.level = &counters.figures.levels[<int>RESULT]
        self.level.capacity_bytes = policy.capacity

    def __dealloc__(self):
        if self.policy is not None:
            self.policy.clear(self)

    def set_capacity(self, uint64_t capacity):
        self.policy.resize(capacity, self)
        self.level.capacity_bytes = capacity
        self.level.bytes = self.policy.used

    cpdef void clear(self) noexcept:
        cdef uint64_t evictions = self.level.evictions
        self.policy.clear(self)
        self.level.evictions = evictions
        self.level.bytes = 0

    def recall(self, bytes key not None):
        """For a user that has only pages: the one under the key, or None. It is counted."""
        cdef uint64_t started = nanoseconds() if is_sampled(self.level) else 0
        cdef Cached page = self.get(key)
        self.level.hits += page is not None
        self.level.misses += page is None
        if started:
            observe(&self.level.lookup, nanoseconds() - started)
        return None if page is None else page.content

    def remember(self, bytes key not None, bytes content not None, uint64_t cost):
        cdef uint64_t started = nanoseconds()
        cdef Cached page = Cached.__new__(Cached)
        page.key, page.content, page.cost = key, content, cost
        cdef bint was_kept = self.put(page)
        self.level.writes += was_kept
        self.level.rejections += not was_kept
        observe(&self.level.fill, nanoseconds() - started)

    cdef Cached get(self, bytes key):
        cdef int slot = self.policy.cached(hash_bytes(key, len(key)))
        if slot == NONE:
            return None
        cdef Cached item = <Cached>self.policy.entries[slot].value
        if item.key != key:
            return None
        self.policy.touch(slot, item.cost)
        return item

    cdef bint put(self, Cached item) noexcept:
        cdef uint64_t hash = hash_bytes(item.key, len(item.key))
        cdef uint64_t size = len(item.key) + len(item.content) + OBJECT_OVERHEAD + ENTRY_OVERHEAD
        size += 0 if item.facets is None else len(item.facets)
        cdef int slot = self.policy.cached(hash)
        if slot != NONE:
            self.policy.remove(slot, self)
            self.level.evictions -= 1
        slot = self.policy.admit(hash, size, item.cost, self)
        self.level.bytes = self.policy.used
        if slot == NONE:
            return False
        Py_INCREF(item)
        self.policy.entries[slot].value = <void*>item
        self.level.written_bytes += size
        return True

    cdef void discard(self, const Entry* entry) noexcept nogil:
        self.level.evictions += 1
        with gil:
            Py_DECREF(<object>entry.value)
