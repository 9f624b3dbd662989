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
# Of a server's processes. The totals of one that has ended still count, and its gauges do not.
TOTALS = (
    "cpu_seconds", "commits", "commit_seconds", "documents_indexed", "documents_deleted", "merges",
    "merge_seconds", "rebuilds", "failed_jobs", "copied_bytes",
)
GAUGES = (
    "resident_bytes", "connections", "waiting_requests", "waiting_searches", "waiting_writes",
    "queue_limit", "jobs", "followed_at",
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
    add_shared(&counts.waits, reads != 0)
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
                if metrics.requests[kind].label[0]
            },
            "routes": {
                metrics.routes[route].label.decode(): metrics.routes[route].latency
                for route in range(ROUTES)
                if metrics.routes[route].label[0]
            },
            "process": {name: metrics.numbers[<int>i] for i, name in enumerate(TOTALS + GAUGES)},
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

    def disk_work(self):
        """So far: the requests and the bytes, writes included, and the waits for reads."""
        cdef uint64_t requests = self.metrics.disk_writes, size = self.metrics.disk_written_bytes
        cdef uint64_t waits = 0
        cdef int part
        for part in range(PART_COUNT):
            requests += self.metrics.disk[part].reads
            size += self.metrics.disk[part].bytes
            waits += self.metrics.disk[part].waits
        return requests, size, waits

    @property
    def is_asked_to_clear(self):
        return load_shared(&self.metrics.is_asked_to_clear) != 0

    @is_asked_to_clear.setter
    def is_asked_to_clear(self, bint value):
        store_shared(&self.metrics.is_asked_to_clear, value)

    def request_kind(self, str route, int status, bint is_timed):
        """The number under which `count_request` counts such requests."""
        cdef bytes label = f"{route} {status}".encode()
        cdef RequestKind* kinds = self.metrics.requests
        for kind in range(REQUEST_KINDS):
            if not kinds[kind].label[0]:
                kinds[kind].route = self.route_number(route.encode()) if is_timed else -1
                strncpy(kinds[kind].label, label, sizeof(kinds[kind].label) - 1)
            if kinds[kind].label == label:
                return kind
        raise ValueError(f"There is no room to count {label!r}.")

    def count_request(self, unsigned int kind, double seconds):
        cdef RequestKind* counted = &self.metrics.requests[kind % REQUEST_KINDS]
        counted.count += 1
        if counted.route >= 0:
            observe(&self.metrics.routes[counted.route].latency, <uint64_t>(1e9 * max(seconds, 0)))

    def add(self, str name, double amount):
        self.metrics.numbers[<int>TOTALS.index(name)] += amount

    def set(self, str name, double value):
        self.metrics.numbers[<int>(TOTALS + GAUGES).index(name)] = value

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

    cdef int route_number(self, bytes label) except -1:
        cdef Route* routes = self.metrics.routes
        cdef int route
        for route in range(ROUTES):
            if not routes[route].label[0]:
                strncpy(routes[route].label, label, sizeof(routes[route].label) - 1)
            if routes[route].label == label:
                return route
        raise ValueError(f"There is no room to time {label!r}.")
