"""Sorts matches, and collapses those with the same value."""

cimport cython
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t
from libc.string cimport memcpy, memmove

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer, append, release
from searchnode.native.postings.columns cimport ColumnReader, Columns, sort_key
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.collectors cimport VALUES_BETWEEN_CLOCKS
from searchnode.native.store.pages cimport PageReader

from array import array


@cython.final
cdef class SortCollector(Collector):
    def __init__(self, list order not None, size_t depth, distinct, bint counts_all):
        self.order, self.depth, self.values = order, depth, {}
        self.needs_scores = depth and any([field is None for field, _ in order])
        self.distinct, self.counts_all, self.groups = distinct, counts_all, set()

    cdef int collect(
        self, const SegmentView* segment, bytes matches, PageReader reader, Budget budget
    ) except -1:
        if self.values:
            budget.checkpoint()
        cdef SortKeys keys = SortKeys(
            <Columns>segment.columns, self.order, self.distinct, reader, budget
        )
        keys.use(matches, self.scores if self.needs_scores else None)
        cdef TermWalk walk = (<Lexicon>segment.lexicon).walk(reader)
        cdef size_t i, width = keys.width
        cdef bytearray leaders = None if self.distinct is None else keys.group_leaders()
        cdef const uint32_t* places = NULL if leaders is None else <uint32_t*><char*>leaders
        cdef size_t total = keys.count if leaders is None else len(leaders) // 4
        cdef size_t place, size = min(self.depth, total)
        cdef bytearray memory = bytearray(4 * width * (size + 1))
        cdef uint32_t* heap = <uint32_t*><char*>memory  # of rows, with the last in order on top
        cdef uint32_t* row = heap + width * size
        cdef uint64_t bound
        with nogil:
            for i in range(size):
                keys.fill(i if places == NULL else places[i], heap + width * i)
            for i in range(size // 2, 0, -1):
                sift_down(heap, size, i - 1, width)
            i = size
            # With one key, a tie loses at once.
            while size and (i := keys.skip(i, bound := heap[0] + <uint64_t>(width > 2))) < total:
                place, i = i if places == NULL else places[i], i + 1
                if keys.key(0, place) < bound:
                    keys.fill(place, row)
                    if precedes(row, heap):
                        memcpy(heap, row, 4 * width)
                        sift_down(heap, size, 0, width)
        for i in range(size if self.is_for_one_segment else 0, 0, -1):
            self.values[segment.base + keys.ids[heap[width - 1]]] = None
            memmove(heap, heap + width * (i - 1), 4 * width)
            sift_down(heap, i - 1, 0, width)
        for i in range(0 if self.is_for_one_segment else size):
            row = heap + width * i
            self.values[segment.base + keys.ids[row[width - 1]]] = keys.terms(walk, row)
        if leaders is not None:
            self.ungrouped += keys.ungrouped
            enough = UINT32_MAX if self.counts_all else self.depth
            keys.add_groups(self.groups, walk, enough, budget)
        return 0

    cdef list documents(self):
        if self.is_for_one_segment:
            return list(reversed(self.values))
        return in_order(self.values, self.order)[:self.depth]

    cdef uint64_t group_count(self) noexcept:
        return len(self.groups) + self.ungrouped


def sort_values(segment, PageReader reader not None, uint32_t id, float score, order, distinct):
    """The term by which a document sorts in each field, or None; and then its group's."""
    cdef SortKeys keys = SortKeys(segment.columns, order, distinct, reader, Budget())
    cdef bytearray row = bytearray(4 * keys.width)
    keys.use(array("I", [id]).tobytes(), array("f", [score]).tobytes())
    keys.fill(0, <uint32_t*><char*>row)
    return keys.terms((<Lexicon?>segment.lexicon).walk(reader), <uint32_t*><char*>row)


def in_order(dict values not None, list order not None):
    """The keys, with only the first of each group. Documents without a value come last either
    way; of ties, the lower key comes first."""
    documents, firsts = sorted(values), {}
    for place, (_, descends) in reversed(list(enumerate(order))):
        missing = b"" if descends else b"\xff"
        keys = {document: row[place] or missing for document, row in values.items()}
        documents.sort(key=keys.__getitem__, reverse=descends)
    for document in documents:
        firsts.setdefault(values[document][len(order)] or document, document)
    return list(firsts.values())


cdef struct SortField:
    void* values  # a ColumnReader; NULL for the score
    bint is_descending


@cython.final
cdef class SortKeys:
    """A match's row is a key for each field, and then its place. Lower comes first."""

    cdef list readers
    cdef bytearray memory
    cdef SortField* fields
    cdef size_t width
    cdef ColumnReader distinct  # or None

    cdef tuple matches
    cdef const uint32_t* ids
    cdef const uint32_t* scores  # Their bits sort as they do. Or NULL.
    cdef size_t count, ungrouped
    cdef bytearray best_rows  # for each value of `distinct`, with its match's place plus one

    def __init__(self, Columns columns not None, list order, distinct, PageReader reader, budget):
        self.readers = [field and columns.open(field.prefix, reader, budget) for field, _ in order]
        self.memory, self.width = bytearray(len(order) * sizeof(SortField)), len(order) + 1
        self.fields = <SortField*><char*>self.memory
        for place, values in enumerate(self.readers):
            self.fields[place] = SortField(<void*>values, order[place][1])
            if values is None:
                self.fields[place].values = NULL
        if distinct is not None:
            self.distinct = columns.open(distinct.prefix, reader, budget)

    cdef int use(self, bytes ids, bytes scores) except -1:
        self.matches, self.ids = (ids, scores), <const uint32_t*><const char*>ids
        self.scores = NULL
        if scores is not None:
            self.scores = <const uint32_t*><const char*>scores
        self.count = len(ids if scores is None else scores) // 4
        if self.distinct is None and self.fields[0].values != NULL:
            (<ColumnReader>self.fields[0].values).expect(self.ids, self.count)
        return 0

    cdef inline int64_t key(self, size_t number, size_t place) except -1 nogil:
        """Ascending, a document's lowest value counts; descending, its highest."""
        cdef const SortField* field = &self.fields[number]
        if field.values == NULL:
            return 0 if self.scores == NULL else <uint32_t>~(self.scores[place] + 1)
        cdef uint32_t value = (<ColumnReader>field.values).extreme(
            self.ids[place], field.is_descending
        )
        return sort_key(value, field.is_descending)

    cdef inline int64_t skip(self, size_t place, uint64_t bound) except -1 nogil:
        """The next place whose first key may be below `bound`."""
        if self.distinct is not None or self.fields[0].values == NULL:
            return place
        return place + (<ColumnReader>self.fields[0].values).count_from(
            self.ids + place, self.count - place, self.fields[0].is_descending, bound
        )

    cdef int fill(self, size_t place, uint32_t* row) except -1 nogil:
        cdef size_t number
        for number in range(self.width - 1):
            row[number] = self.key(number, place)
        row[self.width - 1] = place
        return 0

    cdef bytearray group_leaders(self):
        """The places of the first match of each group, ascending."""
        cdef size_t value, place, width = self.width
        cdef size_t values = self.distinct.column.end_term - self.distinct.column.first_term
        self.best_rows = bytearray(4 * width * (values + 1))
        cdef bytearray marks = bytearray(self.count)
        cdef uint32_t* row = <uint32_t*><char*>self.best_rows  # No group has the first.
        cdef char* leads = marks
        cdef Buffer places = Buffer(NULL, 0, 0)
        cdef uint32_t* best
        cdef uint32_t leader
        try:
            with nogil:
                for place in range(self.count):
                    value = self.distinct.extreme(self.ids[place], False)
                    best, self.ungrouped = row + width * value, self.ungrouped + (not value)
                    self.fill(place, row)
                    row[width - 1] += 1
                    leads[place] = not value or not best[width - 1] or precedes(row, best)
                    if value and leads[place]:
                        if best[width - 1]:
                            leads[best[width - 1] - 1] = False
                        memcpy(best, row, 4 * width)
                for leader in range(self.count):
                    append(&places, &leader, sizeof(leader) * leads[leader])
            return bytearray(places.data[:places.size]) if places.size else bytearray()
        finally:
            release(&places)

    cdef int add_groups(self, set groups, TermWalk walk, size_t enough, Budget budget) except -1:
        cdef const uint32_t* rows = <const uint32_t*><char*>self.best_rows
        cdef size_t value
        for value in range(1, len(self.best_rows) // (4 * self.width)):
            if <size_t>len(groups) > enough:
                break
            if value % VALUES_BETWEEN_CLOCKS == 0:
                budget.pause()
            if rows[self.width * (value + 1) - 1]:
                groups.add(self.distinct.column.term(walk, value - 1))
        return 0

    cdef list terms(self, TermWalk walk, const uint32_t* row):
        cdef list terms = [None] * self.width
        cdef const SortField* field
        cdef size_t number
        cdef uint32_t value
        for number in range(self.width - 1):
            field = &self.fields[number]
            value = ~row[number] - 1 if field.is_descending else row[number]
            if field.values == NULL:
                terms[number] = (<object>value).to_bytes(4)
            elif row[number] != UINT32_MAX:
                terms[number] = (<ColumnReader>field.values).column.term(walk, value)
        if self.distinct is not None:
            if value := self.distinct.extreme(self.ids[row[self.width - 1]], False):
                terms[self.width - 1] = self.distinct.column.term(walk, value - 1)
        return terms


cdef inline bint precedes(const uint32_t* a, const uint32_t* b) noexcept nogil:
    """Two rows differ at least in their places."""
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
