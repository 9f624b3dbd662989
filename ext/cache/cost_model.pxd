# The cost model, for the caches and for `tune`.
#
# Time is estimated from counted work, so that caches decide alike on every run of a log.
# Reads of the disk are counted beside it, and a node prices them by what they take.
# The weights are nanoseconds, from a least-squares fit over the 2006 log on the machine of
# docs/performance.md. Only their ratios matter.

from libc.math cimport log2
from libc.stdint cimport uint64_t

from searchnode.native.postings.cursor cimport Work


cdef enum Benefit:
    TIME  # A projection is to save time, the disk's included;
    SCAN  # or bytes of lists, as if each were read whole.

cdef enum:
    QUERY_COST = 3000  # of parsing, and of looking up the terms
    DOCUMENT_COST = 1500  # of reading a stored one
    STORING_COST = 400  # of an answer
    SNIPPET_COST = 2000
    BLOCK_COST = 600  # of finding it, and of the first cache misses in it
    COPY_COST = 3000  # of a block that comes from the page cache
    CHUNK_COST = 75
    PROBE_COST = 2
    WORD_COST = 1
    SCORE_COST = 20
    BUILDING_COST = 20_000  # of a projection, beyond the intersecting; and of each of its postings
    POSTING_COST = 30
    BYTES_A_REQUEST = 59_264  # of a list: four blocks
    # Terms that are asked for together meet this much more often than by chance.
    AFFINITY = 3
    POSTINGS_IN_CHUNK = 128
    POSTINGS_IN_BLOCK = 8000
    DOCUMENTS_IN_BITMAP_BLOCK = 80_000

cpdef enum:
    # ANDing bitmaps takes about as long as being led by a list with one document in this many.
    BITMAP_AS_LIST = 256
    READ_COST = 40_000  # beside the wait for it: of its system calls, its checksums and its copies
    PAIRED_TERMS = 8  # Of a longer query only the rarest terms are paired.

# A list, for a forecast.
cdef struct Shape:
    float count
    bint is_bitmap
    float reads  # that it takes to get all of it, given what is in memory


cdef inline uint64_t cost_of(const Work* work) noexcept nogil:
    return (
        BLOCK_COST * work.blocks
        + CHUNK_COST * work.chunks
        + PROBE_COST * work.probes
        + WORD_COST * work.words
        + SCORE_COST * work.scores
    )


# Of so many postings in chunks: a gap takes three bits more than the mean one, a frequency three,
# and skip data most of one.
cdef inline double packed_bytes(double count, double documents, int frequencies) noexcept:
    return count * (log2(documents / max(count, 1.0) + 1) + 3.7 + 3 * frequencies) / 8


cdef inline bint goes_before(Shape a, Shape b) noexcept nogil:
    return b.is_bitmap if a.is_bitmap != b.is_bitmap else a.count < b.count


# Keeps the order in which a conjunction reads its lists. Returns how many there are now.
cdef inline int add_shape(Shape* shapes, int count, Shape shape) noexcept nogil:
    cdef int place = count
    while place and goes_before(shape, shapes[place - 1]):
        shapes[place] = shapes[place - 1]
        place -= 1
    shapes[place] = shape
    return count + 1


# About how many of a list's chunks or blocks some probes fall into.
cdef inline float touched(float parts, float probes) noexcept nogil:
    return parts * probes / (parts + probes + 1)


cdef inline float probing_cost(Shape list, float probes, float documents) noexcept nogil:
    cdef float chunks = 0, blocks = documents / <float>DOCUMENTS_IN_BITMAP_BLOCK
    if not list.is_bitmap:
        chunks = list.count / <float>POSTINGS_IN_CHUNK
        blocks = 1 + list.count / <float>POSTINGS_IN_BLOCK
    cdef float cost = <float>PROBE_COST * probes + <float>CHUNK_COST * touched(chunks, probes)
    return cost + <float>BLOCK_COST * touched(blocks, probes)


# What intersecting some lists would cost, from their lengths alone.
cdef inline float forecast(const Shape* shapes, int count, float documents) noexcept nogil:
    cdef float bitmap_blocks = documents / <float>DOCUMENTS_IN_BITMAP_BLOCK
    if shapes[0].is_bitmap:
        return count * (<float>WORD_COST * documents / 64 + <float>BLOCK_COST * bitmap_blocks)
    cdef float candidates = shapes[0].count
    cdef float cost = <float>CHUNK_COST * candidates / <float>POSTINGS_IN_CHUNK
    cost += <float>BLOCK_COST * (1 + candidates / <float>POSTINGS_IN_BLOCK)
    cdef int i
    for i in range(1, count):
        cost += probing_cost(shapes[i], candidates, documents)
        candidates *= min(<float>AFFINITY * shapes[i].count / documents, <float>1)
    return cost


# The same in disk reads. It leaves in `candidates` how many matches it expects.
cdef inline float forecast_reads(
    const Shape* shapes, int count, float documents, float* candidates
) noexcept nogil:
    cdef float reads = shapes[0].reads
    cdef int i, needs_disk
    candidates[0] = shapes[0].count
    for needs_disk in range(2):  # Those in memory are probed first.
        for i in range(1, count):
            if (shapes[i].reads > 0) == needs_disk:
                reads += reads_for(shapes[i].reads, candidates[0])
                candidates[0] *= min(<float>AFFINITY * shapes[i].count / documents, <float>1)
    return reads


cdef inline float reads_for(float reads, float probes) noexcept nogil:
    return reads * probes / (reads + probes) if reads > 0 else 0
