# Time, estimated from counted work, so that caches decide alike on every run of a log.
# The unit is about a nanosecond on the machine of docs/performance.md; only ratios matter.

from libc.stdint cimport uint64_t

from searchnode.native.cursor cimport Work


cdef enum Benefit:
    TIME  # A projection is to save the kernel's time,
    SCAN  # or bytes of lists, as if each were read whole.

cdef enum:
    QUERY_COST = 1000  # of parsing, and of looking up the terms
    DOCUMENT_COST = 1500  # of reading a stored one
    # ANDing bitmaps takes about as long as being led by a list with one document in this many.
    BITMAP_AS_LIST = 256


cdef inline uint64_t cost_of(const Work* work) noexcept nogil:
    return (
        100 * work.blocks + 40 * work.chunks + work.probes + work.words // 8 + 6 * work.scores
    )
