"""Counts facets and ranges, and sums up numbers."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint32_t
from libc.stdlib cimport strtoull
from libc.string cimport memcpy

from searchnode.native.postings.columns cimport ColumnReader, Columns
from searchnode.native.postings.cursor cimport BATCH, BATCH_ROOM
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk
from searchnode.native.search.top_k cimport TopK, document_of, offer, sort_hits
from searchnode.native.simd.dispatch cimport NO_DOCUMENT


cdef enum:
    CODE_SIZE = 16


cdef class Collector:
    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        raise NotImplementedError


@cython.final
cdef class MatchCollector(Collector):
    def __init__(self):
        self.matches = {}

    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        if matches:
            self.matches[segment.id] = matches
        return 0


cdef class ValueCollector(Collector):
    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        cdef Columns columns = <Columns>segment.columns
        cdef ColumnReader values = columns.open(self.field.prefix, reader, budget)
        cdef uint32_t value, first = values.column.first_term
        cdef bytearray memory = bytearray(4 * <size_t>(values.column.end_term - first + 1))
        cdef uint32_t* counts = <uint32_t*><char*>memory
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t total = len(matches) // 4
        with nogil:
            values.count_values(ids, total, counts)
        cdef TermWalk walk = (<Lexicon>segment.lexicon).walk(reader)
        for value in range(values.column.end_term - first):
            if value % VALUES_BETWEEN_CLOCKS == 0:
                budget.pause()
            if counts[value + 1]:
                self.add(values.column.term(walk, value), counts[value + 1])
        return 0

    cdef int add(self, bytes term, uint64_t matches) except -1:
        raise NotImplementedError


@cython.final
cdef class FacetCollector(ValueCollector):
    def __init__(self, field):
        self.field, self.counts = field, {}

    cdef int add(self, bytes term, uint64_t matches) except -1:
        self.counts[term] = <uint64_t>self.counts.get(term, 0) + matches
        return 0


def commonest(dict counts not None, int most, labels):
    """The counts by label. Of equal ones, the lowest term comes first."""
    cdef list terms = sorted(counts)
    cdef bytearray memory = bytearray(8 * most)
    cdef TopK top = TopK(most, <uint64_t*><char*>memory, 0, 0)
    cdef uint32_t place
    cdef dict found = {}
    for place in range(len(terms)):
        offer(&top, min(<uint64_t>counts[terms[place]], <uint64_t>UINT32_MAX) << 32 | ~place)
    sort_hits(&top)
    for place in range(top.hit_count):
        term = terms[document_of(top.hits[place])]
        found[labels[term]] = counts[term]
    return found


@cython.final
cdef class StatsCollector(ValueCollector):
    def __init__(self, field):
        self.field = field

    @property
    def sum(self):
        return <double>self.total

    cdef int add(self, bytes term, uint64_t matches) except -1:
        """docs/format.md has the code of a number."""
        cdef uint64_t code = strtoull(<const char*>term + len(term) - CODE_SIZE, NULL, 16)
        cdef uint64_t sign = 1ULL << 63, bits = code - sign if code >= sign else -code
        cdef double number = 0
        memcpy(&number, &bits, sizeof(number))
        self.total += <long double>number * matches
        self.count += matches
        self.lowest, self.highest = min(self.lowest or term, term), max(self.highest or term, term)
        return 0


@cython.final
cdef class RangeCollector(Collector):
    def __init__(self, field, list edges not None):
        self.field, self.edges, self.counts = field, edges, [0] * (len(edges) - 1)

    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        cdef Columns columns = <Columns>segment.columns
        cdef ColumnReader values = columns.open(self.field.prefix, reader, budget)
        cdef uint32_t ids[BATCH_ROOM]
        cdef uint32_t first = values.column.first_term, low, high
        cdef size_t count, done = 0, total = len(matches) // 4
        edges = [(<Lexicon>segment.lexicon).first_from(reader, each) for each in self.edges]
        while done < total:
            budget.pause()
            count = min(total - done, <size_t>BATCH)
            for bucket in range(len(self.counts)):
                memcpy(ids, <const char*>matches + 4 * done, 4 * count)
                ids[count], low, high = NO_DOCUMENT, edges[bucket], edges[bucket + 1]
                self.counts[bucket] += values.keep_between(ids, count, low - first, high - first)
            done += count
        return 0
