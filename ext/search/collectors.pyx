"""Counts facets, and sorts by fields."""

cimport cython
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.postings.columns cimport ColumnReader, Columns
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk

import heapq


cdef enum:
    MAX_FACET_VALUES = 100
    VALUES_BETWEEN_CLOCKS = 4096


cdef class Collector:
    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        raise NotImplementedError


@cython.final
cdef class FacetCollector(Collector):
    def __init__(self, field):
        self.field, self.counts = field, {}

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
                term = values.column.term(walk, value)
                self.counts[term] = self.counts.get(term, 0) + counts[value + 1]
        return 0


def commonest(field, counts):
    """By label. Of equal counts, the lowest value comes first."""
    top = heapq.nsmallest(MAX_FACET_VALUES, counts.items(), lambda item: (-item[1], item[0]))
    return {field.label(term): count for term, count in top}


@cython.final
cdef class SortCollector(Collector):
    def __init__(self, list order not None, size_t depth):
        self.order, self.depth, self.values = order, depth, {}

    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        if self.values:
            budget.checkpoint()
        cdef SortKeys keys = SortKeys(<Columns>segment.columns, self.order, reader, budget)
        cdef TermWalk walk = (<Lexicon>segment.lexicon).walk(reader)
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t i, total = len(matches) // 4, size = min(self.depth, total), width = keys.width
        cdef bytearray memory = bytearray(4 * width * (size + 1))
        cdef uint32_t* heap = <uint32_t*><char*>memory  # of rows, with the last in order on top
        cdef uint32_t* row = heap + width * size
        with nogil:
            for i in range(size):
                keys.fill(ids[i], heap + width * i)
            for i in range(size // 2, 0, -1):
                sift_down(heap, size, i - 1, width)
            for i in range(size, total if size else 0):
                if keys.key(0, ids[i]) < heap[0] + <uint64_t>(width > 2):  # A tie may lose at once.
                    keys.fill(ids[i], row)
                    if precedes(row, heap):
                        memcpy(heap, row, 4 * width)
                        sift_down(heap, size, 0, width)
        for i in range(size):
            row = heap + width * i
            self.values[segment.base + row[width - 1]] = keys.terms(walk, row)
        return 0

    cdef list documents(self):
        return in_order(self.values, self.order)[:self.depth]


def sort_values(segment, PageReader reader not None, uint32_t id, list order not None):
    """The term by which a document sorts in each field, or None."""
    cdef SortKeys keys = SortKeys(segment.columns, order, reader, Budget())
    cdef bytearray row = bytearray(4 * keys.width)
    keys.fill(id, <uint32_t*><char*>row)
    return keys.terms((<Lexicon?>segment.lexicon).walk(reader), <uint32_t*><char*>row)


def in_order(dict values not None, list order not None):
    """The keys. Documents without a value come last either way; of ties, the lower key first."""
    documents = sorted(values)
    for place, (_, descends) in reversed(list(enumerate(order))):
        missing = b"" if descends else b"\xff"
        keys = {document: row[place] or missing for document, row in values.items()}
        documents.sort(key=keys.__getitem__, reverse=descends)
    return documents


cdef struct SortField:
    void* values  # a ColumnReader
    bint is_descending


@cython.final
cdef class SortKeys:
    """A document's row is a key for each field, and then its id. Lower comes first."""

    cdef list readers
    cdef bytearray memory
    cdef SortField* fields
    cdef size_t width

    def __init__(self, Columns columns not None, list order, PageReader reader, Budget budget):
        self.readers = [columns.open(field.prefix, reader, budget) for field, _ in order]
        self.memory, self.width = bytearray(len(order) * sizeof(SortField)), len(order) + 1
        self.fields = <SortField*><char*>self.memory
        for place, values in enumerate(self.readers):
            self.fields[place] = SortField(<void*>values, order[place][1])

    cdef inline int64_t key(self, size_t place, uint32_t id) except -1 nogil:
        """Ascending, a document's lowest value counts; descending, its highest."""
        cdef const SortField* field = &self.fields[place]
        cdef uint32_t value = (<ColumnReader>field.values).extreme(id, field.is_descending)
        return <uint32_t>(~value if field.is_descending else value - 1)

    cdef int fill(self, uint32_t id, uint32_t* row) except -1 nogil:
        cdef size_t place
        for place in range(self.width - 1):
            row[place] = self.key(place, id)
        row[self.width - 1] = id
        return 0

    cdef list terms(self, TermWalk walk, const uint32_t* row):
        cdef list terms = [None] * (self.width - 1)
        cdef size_t place
        for place in range(self.width - 1):
            if row[place] != UINT32_MAX:
                terms[place] = (<ColumnReader>self.fields[place].values).column.term(
                    walk, ~row[place] - 1 if self.fields[place].is_descending else row[place]
                )
        return terms


cdef inline bint precedes(const uint32_t* a, const uint32_t* b) noexcept nogil:
    """Two rows differ at least in their ids."""
    while a[0] == b[0]:
        a, b = a + 1, b + 1
    return a[0] < b[0]


cdef void sift_down(uint32_t* heap, size_t size, size_t place, size_t width) noexcept nogil:
    cdef size_t child, i
    cdef uint32_t* upper
    cdef uint32_t* lower
    while (child := 2 * place + 1) < size:
        child += child + 1 < size and precedes(heap + width * child, heap + width * (child + 1))
        upper, lower, place = heap + width * place, heap + width * child, child
        if precedes(lower, upper):
            return
        for i in range(width):
            upper[i], lower[i] = lower[i], upper[i]
