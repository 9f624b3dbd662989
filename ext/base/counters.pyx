"""A node's counters and latency histograms."""

cimport cython
from libc.stdint cimport UINT64_MAX
from libc.string cimport strncpy

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.machine cimport add_shared, load_shared, store_shared


SIZE = sizeof(Metrics)
LEVELS = ("result", "projection", "block")
PLANNED_LEVELS = ("score", "intersection", "list", "integrated", "document")
PARTS = (
    "terms", "lists", "positions", "ids", "documents", "columns", "resident", "projections"
)
# From 100 nanoseconds to 10 seconds.
BUCKET_EDGES = tuple(
    [step * pow(10, power) for power in range(8) for step in (100, 250, 500)] + [10_000_000_000]
)
cdef uint64_t[BUCKETS] edges = BUCKET_EDGES + (UINT64_MAX,)


cdef inline int bucket_of(uint64_t elapsed) noexcept nogil:
    cdef int bucket = 0
    while elapsed > edges[bucket]:
        bucket += 1
    return bucket


cdef void observe(Histogram* histogram, uint64_t elapsed) noexcept nogil:
    histogram.buckets[bucket_of(elapsed)] += 1
    histogram.nanoseconds += elapsed


cdef void count_read(
    DiskCounts* counts, uint64_t reads, uint64_t size, uint64_t elapsed
) noexcept nogil:
    add_shared(&counts.reads, reads)
    add_shared(&counts.bytes, size)
    add_shared(&counts.latency.buckets[bucket_of(elapsed)], reads)
    add_shared(&counts.latency.nanoseconds, reads * elapsed)


@cython.final
cdef class Counters:
    """Lives in `memory`, which has SIZE bytes and starts as zeros; by default, in its own."""

    def __init__(self, memory=None):
        self.memory = bytearray(SIZE) if memory is None else memory
        if len(self.memory) != SIZE:
            raise ValueError(f"Counters take {SIZE} bytes.")
        self.metrics = <Metrics*>bytes_of(self.memory, True).data

    def read(self):
        cdef Metrics* metrics = self.metrics
        levels = {name: metrics.levels[<int>i] for i, name in enumerate(LEVELS + PLANNED_LEVELS)}
        for level in levels.values():
            level["bytes"] += level.pop("planned_bytes")
            level["capacity_bytes"] += level.pop("planned_capacity_bytes")
        return {
            "levels": levels,
            "disk": {name: metrics.disk[<int>i] for i, name in enumerate(PARTS)},
            "disk_writes": metrics.disk_writes,
            "disk_written_bytes": metrics.disk_written_bytes,
            "query": metrics.query,
            "postings_decoded": metrics.postings_decoded,
            "list_bytes": metrics.list_bytes,
            "partial_answers": metrics.partial_answers,
            "requests": {
                metrics.requests[kind].label.decode(): metrics.requests[kind].count
                for kind in range(REQUEST_KINDS)
                if metrics.requests[kind].count
            },
        }

    @property
    def block_misses(self):
        return self.metrics.levels[<int>BLOCK].misses

    def reads_so_far(self):
        """Of every part: how many, and their nanoseconds."""
        cdef uint64_t reads = 0, elapsed = 0
        cdef int part
        for part in range(PART_COUNT):
            reads += self.metrics.disk[part].reads
            elapsed += self.metrics.disk[part].latency.nanoseconds
        return reads, elapsed

    @property
    def is_asked_to_clear(self):
        return load_shared(&self.metrics.is_asked_to_clear) != 0

    @is_asked_to_clear.setter
    def is_asked_to_clear(self, bint value):
        store_shared(&self.metrics.is_asked_to_clear, value)

    def request_kind(self, str label):
        """The number under which `count_request` counts requests with this label."""
        cdef bytes encoded = label.encode()
        cdef RequestKind* kinds = self.metrics.requests
        for kind in range(REQUEST_KINDS):
            if not kinds[kind].label[0]:
                strncpy(kinds[kind].label, encoded, sizeof(kinds[kind].label) - 1)
            if kinds[kind].label == encoded:
                return kind
        raise ValueError(f"There is no room to count {label!r}.")

    def count_request(self, unsigned int kind):
        self.metrics.requests[kind % REQUEST_KINDS].count += 1

    def count_query(self, uint64_t nanoseconds, bint is_partial):
        observe(&self.metrics.query, nanoseconds)
        self.metrics.partial_answers += is_partial

    def time_fill(self, str name, uint64_t nanoseconds):
        observe(&self.level_named(name).fill, nanoseconds)

    def count_writes(self, str name, uint64_t kept, uint64_t size, uint64_t refused):
        cdef Level* level = self.level_named(name)
        level.writes += kept
        level.written_bytes += size
        level.rejections += refused

    def count_disk_read(self, str part, uint64_t requests, uint64_t size, uint64_t nanoseconds):
        cdef DiskCounts* counts = &self.metrics.disk[<int>PARTS.index(part)]
        count_read(counts, requests, size, nanoseconds // requests)

    def count_disk_write(self, uint64_t requests, uint64_t size):
        self.metrics.disk_writes += requests
        self.metrics.disk_written_bytes += size

    def count_evictions(self, str name, uint64_t evictions):
        self.level_named(name).evictions += evictions

    def set_planned(self, str name, uint64_t size, uint64_t capacity):
        cdef Level* level = self.level_named(name)
        level.planned_bytes, level.planned_capacity_bytes = size, capacity

    cdef Level* level_named(self, str name) except NULL:
        return &self.metrics.levels[<int>(LEVELS + PLANNED_LEVELS).index(name)]
