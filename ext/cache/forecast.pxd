# What intersecting some lists would cost, in the units of costs.pxd, from their lengths alone.

from searchnode.native.cache.cost_model cimport BLOCK_COST, CHUNK_COST, PROBE_COST, WORD_COST


cdef enum:
    # Terms that are asked for together meet this much more often than by chance.
    AFFINITY = 3
    POSTINGS_IN_CHUNK = 128
    POSTINGS_IN_BLOCK = 8000
    DOCUMENTS_IN_BITMAP_BLOCK = 80_000

cdef struct Shape:
    float count
    bint is_bitmap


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
