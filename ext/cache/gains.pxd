# What a projection would save a query that was seen, and what it would cost to build.

from libc.math cimport log2
from libc.stdint cimport uint32_t

from searchnode.native.cache.directory cimport PAIRED_TERMS, SightedTerm, Sighting
from searchnode.native.cache.cost_model cimport CHUNK_COST
from searchnode.native.cache.forecast cimport (
    POSTINGS_IN_CHUNK,
    Shape,
    add_shape,
    forecast,
    probing_cost,
    touched,
)


cdef enum:
    # In the units of costs.pxd: to store both sides of a pair, and to write a posting of each.
    STORING_COST = 60_000
    POSTING_COST = 30
    # The head and the descriptor, in bytes.
    SMALLEST_SIZE = 32


# Whether a trace spares the next such query the intersection of these two.
cdef inline bint is_traced(const Sighting* sighting, int a, int b) noexcept:
    cdef uint32_t pair = 1 << a | 1 << b
    return sighting.followed.terms & pair == pair or sighting.left.terms == pair


# Terms that are asked for together meet about twice as often as by chance, and rare ones far more
# often: a fit to the pairs that recur in the 2006 log.
cdef inline double likely_count(const Sighting* sighting, int a, int b) noexcept:
    if sighting.followed.terms == 1 << a | 1 << b:
        return sighting.followed.count
    if sighting.left.terms == 1 << a | 1 << b:
        return sighting.left.count
    cdef double first = sighting.terms[a].count, second = sighting.terms[b].count
    cdef double shorter = min(first, second), share = max(first, second) / sighting.documents
    return min(max(shorter * (share * (2 - share) + 0.005), <double>sighting.matches), shorter)


# A posting takes what it takes in the list, and the bits by which its gap is longer. A bitmap says
# nothing of that: there a gap takes three bits more than its mean, and a frequency three.
cdef inline double projected_size(const SightedTerm* term, double count, double documents) noexcept:
    cdef double bits = 8.0 * term.size / term.count + log2((term.count + 1) / (count + 1))
    if term.is_bitmap:
        bits = log2((documents + 1) / (count + 1)) + 6
    return SMALLEST_SIZE + count * bits / 8


# The lists that the plan intersected, but for those of terms `a` and `b` themselves.
cdef inline int planned_shapes(const Sighting* sighting, int a, int b, Shape* shapes) noexcept:
    cdef const SightedTerm* term
    cdef int i, count = 0
    if sighting.followed.terms:
        count = add_shape(shapes, count, Shape(sighting.followed.count, False))
    for i in range(<int>sighting.term_count):
        term = &sighting.terms[i]
        if term.projection and not term.is_implied:
            count = add_shape(shapes, count, Shape(term.read_count, False))
        elif i != a and i != b and not term.is_implied:
            count = add_shape(shapes, count, Shape(term.count, term.is_bitmap))
    return count


cdef inline double forecast_as_planned(const Sighting* sighting) noexcept:
    cdef Shape shapes[PAIRED_TERMS + 1]
    return forecast(shapes, planned_shapes(sighting, -1, -1, shapes), sighting.documents)


cdef inline double forecast_uncached(const Sighting* sighting) noexcept:
    cdef Shape shapes[PAIRED_TERMS]
    cdef int i
    for i in range(<int>sighting.term_count):
        add_shape(shapes, i, Shape(sighting.terms[i].count, sighting.terms[i].is_bitmap))
    return forecast(shapes, sighting.term_count, sighting.documents)


cdef inline double forecast_with(const Sighting* sighting, int a, int b, double count) noexcept:
    cdef Shape shapes[PAIRED_TERMS + 2]
    cdef int others = planned_shapes(sighting, a, b, shapes)
    return forecast(shapes, add_shape(shapes, others, Shape(count, False)), sighting.documents)


# What a query that follows a trace pays to fetch a term's frequencies from its list.
cdef inline double fetching_cost(const Sighting* sighting, int term) noexcept:
    cdef Shape shape = Shape(sighting.terms[term].count, sighting.terms[term].is_bitmap)
    return probing_cost(shape, sighting.matches, sighting.documents)


cdef inline double building_cost(const Sighting* sighting, int a, int b, double count) noexcept:
    cdef Shape shapes[2]
    cdef const SightedTerm* term
    cdef double cost = <double>STORING_COST + <double>POSTING_COST * count
    cdef int side
    for side in range(2):
        term = &sighting.terms[b if side else a]
        add_shape(shapes, side, Shape(term.count, term.is_bitmap))
        if not term.is_bitmap:  # Its chunks are decoded again, for the frequencies.
            cost += <double>CHUNK_COST * touched(term.count / <float>POSTINGS_IN_CHUNK, count)
    return cost + forecast(shapes, 2, sighting.documents)
