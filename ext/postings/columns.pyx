"""Range filters, facet counts and sorting. Matches come as bytes, four for each id."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t
from libc.string cimport memset

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.base.counters cimport Counters
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.store.policy cimport Policy
from searchnode.native.simd.dispatch cimport simd


cdef enum:
    MAX_SORT_FIELDS = 8
    # A step of building takes about a millisecond. Opening a list is as much as some postings.
    POSTINGS_A_STEP = 200_000
    POSTINGS_A_LIST = 50

cdef struct Order:
    int count
    void* columns[MAX_SORT_FIELDS]
    bint is_descending[MAX_SORT_FIELDS]


@cython.final
cdef class Column:
    def __init__(self, Lexicon lexicon not None, uint32_t first_term, uint32_t end_term):
        self.lexicon, self.list = lexicon, Conjunction(BlockCache(Policy(0), Counters()))
        self.first_term, self.end_term = first_term, end_term
        self.starts = <uint32_t*>scratch(&self.start_memory, 4ULL * (lexicon.format.documents + 1))
        memset(self.starts, 0, self.start_memory.size)

    def build_some(self):
        """For one thread at a time, until `is_built`. After an error the column is useless."""
        cdef Conjunction list = self.list
        cdef int i, count, work = 0
        while work < POSTINGS_A_STEP and not self.is_built:
            if not self.is_in_list:
                if self.lists_opened == self.end_term - self.first_term:
                    self.end_pass()
                    continue
                self.lists_opened += 1
                open_list(list, self.lexicon, self.end_term - self.lists_opened)
            count = list.next(0)
            self.is_in_list, work = count != 0, work + (count or POSTINGS_A_LIST)
            for i in range(count):
                if self.values == NULL:
                    self.starts[list.ids[i]] += 1
                else:
                    self.starts[list.ids[i]] -= 1
                    self.values[self.starts[list.ids[i]]] = self.end_term - self.lists_opened

    cdef int end_pass(self) except -1:
        if self.values != NULL:
            self.is_built, self.list = True, None
            return 0
        cdef uint32_t id, documents = self.lexicon.format.documents
        # Each becomes its document's end, and moves back to its start as the values go in.
        for id in range(documents):
            self.starts[id + 1] += self.starts[id]
        self.values = <uint32_t*>scratch(&self.value_memory, 4ULL * self.starts[documents] + 4)
        self.lists_opened = 0
        return 0

    def __dealloc__(self):
        release(&self.start_memory)
        release(&self.value_memory)

    def count(self, bytes matches not None):
        """How many of the matches have each value, from `first_term` on."""
        cdef bytearray memory = bytearray(4 * <size_t>(self.end_term - self.first_term))
        cdef uint32_t* counts = <uint32_t*><char*>memory
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t i, total = len(matches) // 4
        cdef uint32_t place
        with nogil:
            for i in range(total):
                for place in range(self.starts[ids[i]], self.starts[ids[i] + 1]):
                    counts[self.values[place] - self.first_term] += 1
        return memoryview(memory).cast("I")

    def sorted_value(self, uint32_t id, bint is_descending):
        """The number of the term by which a document is sorted, or None."""
        cdef uint32_t key = self.sort_key(id, is_descending)
        if key == UINT32_MAX:
            return None
        return self.end_term - key if is_descending else key

    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) noexcept nogil:
        cdef uint8_t marks[BATCH_ROOM]
        cdef int i
        cdef uint32_t place
        cdef bint is_within
        for i in range(count):
            is_within = False
            for place in range(self.starts[ids[i]], self.starts[ids[i] + 1]):
                is_within |= low <= self.values[place] < high
            marks[i] = is_within
        return simd.keep_marked(ids, marks, count)

    cdef inline uint32_t sort_key(self, uint32_t id, bint is_descending) noexcept nogil:
        if self.starts[id] == self.starts[id + 1]:
            return UINT32_MAX
        if is_descending:
            return self.end_term - self.values[self.starts[id + 1] - 1]
        return self.values[self.starts[id]]


def first_in_order(bytes matches not None, list fields not None, size_t depth):
    """The first `depth` matches by some (column, is_descending), themselves in no order."""
    cdef Order order
    if len(fields) > MAX_SORT_FIELDS:
        raise ValueError(f"At most {MAX_SORT_FIELDS} fields sort.")
    order.count = len(fields)
    for place, (column, is_descending) in enumerate(fields):
        order.columns[place], order.is_descending[place] = <void*><Column?>column, is_descending
    cdef const uint32_t* ids = <const uint32_t*><const char*>matches
    cdef size_t i, total = len(matches) // 4, size = min(depth, total)
    cdef bytearray memory = bytearray(matches[:4 * size])
    cdef uint32_t* heap = <uint32_t*><char*>memory  # with the last in order on top
    with nogil:
        for i in range(size // 2, 0, -1):
            sift_down(heap, size, i - 1, &order)
        for i in range(size, total if size else 0):
            if precedes(ids[i], heap[0], &order):
                heap[0] = ids[i]
                sift_down(heap, size, 0, &order)
    return [heap[i] for i in range(size)]


cdef int open_list(Conjunction list, Lexicon lexicon, uint32_t number) except -1:
    cdef TermInfo term
    lexicon.term(number, &term)
    list.reset(lexicon.format, NULL, NULL, 1, term.list.span_count)
    list.add(lexicon.format, <void*>lexicon.blocks, &term.list, 1, 1)
    list.start()
    return 0


cdef inline bint precedes(uint32_t a, uint32_t b, const Order* order) noexcept nogil:
    cdef uint32_t first, second
    cdef int i
    for i in range(order.count):
        first = (<Column>order.columns[i]).sort_key(a, order.is_descending[i])
        second = (<Column>order.columns[i]).sort_key(b, order.is_descending[i])
        if first != second:
            return first < second
    return a < b


cdef void sift_down(uint32_t* heap, size_t size, size_t place, const Order* order) noexcept nogil:
    cdef size_t child
    while (child := 2 * place + 1) < size:
        child += child + 1 < size and precedes(heap[child], heap[child + 1], order)
        if precedes(heap[child], heap[place], order):
            return
        heap[place], heap[child] = heap[child], heap[place]
        place = child
