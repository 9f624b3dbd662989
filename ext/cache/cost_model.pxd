# Time, estimated from counted work, so that caches decide alike on every run of a log.
# The weights are nanoseconds, from a least-squares fit over the 2006 log on the machine of
# docs/performance.md. Only their ratios matter.

from libc.stdint cimport uint64_t

from searchnode.native.postings.cursor cimport Work


cdef enum Benefit:
    TIME  # A projection is to save the kernel's time,
    SCAN  # or bytes of lists, as if each were read whole.

cdef enum:
    QUERY_COST = 3000  # of parsing, and of looking up the terms
    DOCUMENT_COST = 1500  # of reading a stored one
    BLOCK_COST = 600  # of finding it, and of the first cache misses in it
    CHUNK_COST = 75
    PROBE_COST = 2
    WORD_COST = 1
    SCORE_COST = 20
    # ANDing bitmaps takes about as long as being led by a list with one document in this many.
    BITMAP_AS_LIST = 256


cdef inline uint64_t cost_of(const Work* work) noexcept nogil:
    return (
        BLOCK_COST * work.blocks
        + CHUNK_COST * work.chunks
        + PROBE_COST * work.probes
        + WORD_COST * work.words
        + SCORE_COST * work.scores
    )
