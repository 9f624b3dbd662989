# A node's metrics as plain integers in shared memory. Counting costs one addition, and any
# process can sum them at any moment. Each has one writer at a time.

from libc.stdint cimport uint64_t

from searchnode.native.base.machine cimport nanoseconds
from searchnode.native.base.parts cimport PART_COUNT


cdef enum:
    BUCKETS = 26  # the last has no upper edge
    REQUEST_KINDS = 512
    ROUTES = 40
    NUMBERS = 24
    # Of operations that cost less than reading the clock, one in this many is timed.
    SAMPLE_EVERY = 64

cdef enum LevelName:
    RESULT
    PROJECTION
    BLOCK
    # Only a cache plan fills these.
    SCORE
    INTERSECTION
    LIST
    INTEGRATED
    DOCUMENT
    LEVEL_COUNT

cdef struct Histogram:
    uint64_t buckets[BUCKETS]
    uint64_t nanoseconds

cdef struct Level:
    uint64_t hits
    uint64_t misses
    uint64_t writes
    uint64_t written_bytes
    uint64_t evictions
    uint64_t rejections
    uint64_t bytes
    uint64_t capacity_bytes
    uint64_t planned_bytes
    uint64_t planned_capacity_bytes
    # By the cost model, what its hits would have taken without it.
    double saved_reads
    double saved_seconds
    Histogram lookup
    Histogram fill

# Any thread adds to these, atomically.
cdef struct DiskCounts:
    uint64_t reads
    uint64_t bytes
    uint64_t waits  # Requests that are issued together are one.
    Histogram latency

cdef struct RequestKind:
    char label[52]
    int route  # or -1, if it is not timed
    uint64_t count

cdef struct Route:
    char label[48]
    Histogram latency

cdef struct Metrics:
    Level levels[<int>LEVEL_COUNT]
    DiskCounts disk[<int>PART_COUNT]
    uint64_t disk_writes  # of the caches, and each of up to 64 KB
    uint64_t disk_written_bytes
    Histogram query
    uint64_t postings_decoded
    uint64_t list_bytes
    uint64_t partial_answers
    RequestKind requests[REQUEST_KINDS]
    Route routes[ROUTES]
    double numbers[NUMBERS]  # as in TOTALS and GAUGES
    # Set by any worker of the node; reset by this one when it has emptied its caches.
    uint64_t is_asked_to_clear


cdef class Counters:
    cdef object memory
    cdef Metrics* metrics

    cdef Level* level_named(self, str name) except NULL
    cdef int route_number(self, bytes label) except -1

cdef void observe(Histogram* histogram, uint64_t elapsed) noexcept nogil
cdef void count_read(
    DiskCounts* counts, uint64_t reads, uint64_t size, uint64_t elapsed
) noexcept nogil


# When the look-up starts, if it is one of those that are timed; else 0.
cdef inline uint64_t start_lookup(const Level* level) noexcept nogil:
    return 0 if (level.hits + level.misses) % SAMPLE_EVERY else nanoseconds()


cdef inline void count_saving(Level* level, double reads, double elapsed) noexcept nogil:
    level.saved_reads += reads
    level.saved_seconds += 1e-9 * elapsed


cdef inline void end_lookup(Level* level, uint64_t started) noexcept nogil:
    if started:
        observe(&level.lookup, nanoseconds() - started)
