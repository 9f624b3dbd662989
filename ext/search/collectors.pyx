"""Counts facets, and sorts by fields."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint32_t

from searchnode.native.postings.columns cimport Column, Columns
from searchnode.native.postings.lexicon cimport Lexicon

import heapq


cdef enum:
    MAX_FACET_VALUES = 100
    VALUES_BETWEEN_CLOCKS = 4096

cdef struct SortField:
    void* column
    bint is_descending


cdef class Collector:
    cdef int collect(self, const SegmentView* segment, bytes matches, Budget budget) except -1:
        raise NotImplementedError


@cython.final
cdef class FacetCollector(Collector):
    def __init__(self, field):
        self.field, self.counts = field, {}

    cdef int collect(self, const SegmentView* segment, bytes matches, Budget budget) except -1:
        cdef Column column = (<Columns>segment.columns).get(self.field.prefix, budget)
        cdef bytearray memory = bytearray(4 * <size_t>(column.end_term - column.first_term))
        cdef uint32_t* counts = <uint32_t*><char*>memory
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t i, total = len(matches) // 4
        cdef uint32_t place
        with nogil:
            for i in range(total):
                for place in range(column.starts[ids[i]], column.starts[ids[i] + 1]):
                    counts[column.values[place] - column.first_term] += 1
        term_of = (<Lexicon>segment.lexicon).terms.key
        for place in range(column.end_term - column.first_term):
            if place % VALUES_BETWEEN_CLOCKS == 0:
                budget.pause()
            if counts[place]:
                term = term_of(column.first_term + place)
                self.counts[term] = self.counts.get(term, 0) + counts[place]
        return 0


def commonest(field, counts):
    """By label. Of equal counts, the lowest value comes first."""
    top = heapq.nsmallest(MAX_FACET_VALUES, counts.items(), lambda item: (-item[1], item[0]))
    return {field.label(term): count for term, count in top}


@cython.final
cdef class SortCollector(Collector):
    def __init__(self, list order not None, size_t depth):
        self.order, self.depth, self.values = order, depth, {}

    cdef int collect(self, const SegmentView* segment, bytes matches, Budget budget) except -1:
        if self.values:
            budget.checkpoint()
        cdef Columns columns = <Columns>segment.columns
        cdef bytes sort_fields = open_fields(columns, self.order, budget)
        cdef const SortField* fields = <const SortField*><const char*>sort_fields
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t i, total = len(matches) // 4, size = min(self.depth, total)
        cdef bytearray memory = bytearray(matches[:4 * size])
        cdef uint32_t* heap = <uint32_t*><char*>memory  # with the last in order on top
        with nogil:
            for i in range(size // 2, 0, -1):
                sift_down(heap, size, i - 1, fields)
            for i in range(size, total if size else 0):
                if precedes(ids[i], heap[0], fields):
                    heap[0] = ids[i]
                    sift_down(heap, size, 0, fields)
        for i in range(size):
            self.values[segment.base + heap[i]] = terms_of(columns.lexicon, heap[i], fields)
        return 0

    cdef list documents(self):
        return in_order(self.values, self.order)[:self.depth]


def sort_values(Columns columns not None, uint32_t id, list order not None):
    """The term by which a document sorts in each field, or None."""
    cdef bytes fields = open_fields(columns, order, Budget())
    return terms_of(columns.lexicon, id, <const SortField*><const char*>fields)


def in_order(dict values not None, list order not None):
    """The keys. Documents without a value come last either way; of ties, the lower key first."""
    documents = sorted(values)
    for place, (_, descends) in reversed(list(enumerate(order))):
        missing = b"" if descends else b"\xff"
        keys = {document: row[place] or missing for document, row in values.items()}
        documents.sort(key=keys.__getitem__, reverse=descends)
    return documents


cdef bytes open_fields(Columns columns, list order, Budget budget):
    """SortFields, the last of which has no column."""
    cdef bytearray memory = bytearray((len(order) + 1) * sizeof(SortField))
    cdef SortField* fields = <SortField*><char*>memory
    for place, (field, is_descending) in enumerate(order):
        column = columns.get(field.prefix, budget)
        fields[place] = SortField(<void*>column, is_descending)
    return bytes(memory)


cdef list terms_of(Lexicon lexicon, uint32_t id, const SortField* field):
    terms = []
    while field.column != NULL:
        key = sort_key(id, field)
        number = (<Column>field.column).end_term - key if field.is_descending else key
        terms.append(None if key == UINT32_MAX else lexicon.terms.key(number))
        field += 1
    return terms


cdef inline uint32_t sort_key(uint32_t id, const SortField* field) noexcept nogil:
    """Lower comes first. Ascending, a document's lowest value counts; descending, its highest."""
    cdef const uint32_t* starts = (<Column>field.column).starts + id
    if starts[0] == starts[1]:
        return UINT32_MAX
    if field.is_descending:
        return (<Column>field.column).end_term - (<Column>field.column).values[starts[1] - 1]
    return (<Column>field.column).values[starts[0]]


cdef inline bint precedes(uint32_t a, uint32_t b, const SortField* field) noexcept nogil:
    cdef uint32_t first, second
    while field.column != NULL:
        first, second = sort_key(a, field), sort_key(b, field)
        if first != second:
            return first < second
        field += 1
    return a < b


cdef void sift_down(uint32_t* heap, size_t size, size_t place, const SortField* by) noexcept nogil:
    cdef size_t child
    while (child := 2 * place + 1) < size:
        child += child + 1 < size and precedes(heap[child], heap[child + 1], by)
        if precedes(heap[child], heap[place], by):
            return
        heap[place], heap[child] = heap[child], heap[place]
        place = child
