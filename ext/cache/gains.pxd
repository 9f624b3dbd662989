# What a projection would save a query that was seen, and what it would cost to build.

from libc.math cimport log2

from searchnode.native.cache.cost_model cimport (
    CHUNK_COST, POSTINGS_IN_CHUNK, Shape, add_shape, forecast, packed_bytes, touched,
)
from searchnode.native.cache.directory cimport PAIRED_TERMS, AccessRecord, AccessedTerm


cdef enum:
    # In the units of cost_model.pxd: to store both sides of a pair, and to write a posting of each.
    STORING_COST = 60_000
    POSTING_COST = 30
    # The head and the descriptor, in bytes.
    SMALLEST_SIZE = 32


# Terms that are asked for together meet about twice as often as by chance, and rare ones far more
# often: a fit to the pairs that recur in the 2006 log.
cdef inline double likely_count(const AccessRecord* access, int a, int b) noexcept:
    cdef double first = access.terms[a].count, second = access.terms[b].count
    cdef double shorter = min(first, second), share = max(first, second) / access.documents
    return min(max(shorter * (share * (2 - share) + 0.005), <double>access.matches), shorter)


# A posting takes what it takes in the list, and the bits by which its gap is longer. A bitmap says
# nothing of that.
cdef inline double projected_size(
    const AccessedTerm* term, double count, double documents
) noexcept:
    if term.is_bitmap:
        return SMALLEST_SIZE + packed_bytes(count, documents, 1)
    cdef double bits = 8.0 * term.size / term.count + log2((term.count + 1) / (count + 1))
    return SMALLEST_SIZE + count * bits / 8


# The lists that the query intersected, but for those of terms `a` and `b` themselves.
cdef inline int read_shapes(const AccessRecord* access, int a, int b, Shape* shapes) noexcept:
    cdef const AccessedTerm* term
    cdef int i, count = 0
    for i in range(<int>access.term_count):
        term = &access.terms[i]
        if term.projection and not term.is_implied:
            count = add_shape(shapes, count, Shape(term.read_count, False))
        elif i != a and i != b and not term.is_implied:
            count = add_shape(shapes, count, Shape(term.count, term.is_bitmap))
    return count


cdef inline double forecast_as_read(const AccessRecord* access) noexcept:
    cdef Shape shapes[<int>PAIRED_TERMS]
    return forecast(shapes, read_shapes(access, -1, -1, shapes), access.documents)


cdef inline double forecast_with(const AccessRecord* access, int a, int b, double count) noexcept:
    cdef Shape shapes[<int>PAIRED_TERMS + 1]
    cdef int others = read_shapes(access, a, b, shapes)
    return forecast(shapes, add_shape(shapes, others, Shape(count, False)), access.documents)


cdef inline double building_cost(const AccessRecord* access, int a, int b, double count) noexcept:
    cdef Shape shapes[2]
    cdef const AccessedTerm* term
    cdef double cost = <double>STORING_COST + <double>POSTING_COST * count
    cdef int side
    for side in range(2):
        term = &access.terms[b if side else a]
        add_shape(shapes, side, Shape(term.count, term.is_bitmap))
        if not term.is_bitmap:  # Its chunks are decoded again, for the frequencies.
            cost += <double>CHUNK_COST * touched(term.count / <float>POSTINGS_IN_CHUNK, count)
    return cost + forecast(shapes, 2, access.documents)
