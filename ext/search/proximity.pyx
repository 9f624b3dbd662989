"""Scores how close a query's words stand."""

cimport cython
from libc.stdint cimport UINT32_MAX
from libc.string cimport memset

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.base.machine cimport OVERWRITE
from searchnode.native.postings.cursor cimport read_ranks
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.search.word_lists cimport NO_FORM
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.store.pages cimport PageReader


cdef float SHARE = 0.25


cdef inline float weight_of(const WordList* first, const WordList* second) noexcept nogil:
    return SHARE * min(first.weight, second.weight)


cdef inline uint32_t least_distance(
    const uint32_t* first, uint32_t first_count, const uint32_t* second, uint32_t second_count
) noexcept nogil:
    """Both may be at one position, as the words of Wi-Fi are in `wifi`."""
    cdef uint32_t least = UINT32_MAX, i = 0, j = 0
    while i < first_count and j < second_count and least > 1:
        if first[i] <= second[j]:
            least, i = min(least, second[j] - first[i]), i + 1
        else:
            least, j = min(least, first[i] - second[j] + 1), j + 1
    return max(least, 1U)


@cython.final
cdef class Proximity:
    def __init__(self, WordLists words not None):
        self.words = words

    def __dealloc__(self):
        release(&self.reader_memory)

    cdef int open(self, Query query, Lexicon lexicon) except -1:
        cdef size_t size = query.term_count * sizeof(void*)
        cdef int i
        self.readers = <void**>memset(scratch(&self.reader_memory, size), 0, size)
        self.lexicon, self.kept_readers, self.best = lexicon, [], 0
        self.pairs, self.pair_count = <const int*>query.pairs.data, query.pair_count
        for i in range(self.pair_count):
            self.best += weight_of(
                &self.words.words[self.pairs[2 * i]], &self.words.words[self.pairs[2 * i + 1]]
            )
        return 0

    cdef double bonus(self, uint32_t id, uint32_t column, double needed) except -1 nogil:
        cdef const WordList* first
        cdef const WordList* second
        cdef const uint32_t* firsts
        cdef const uint32_t* seconds
        cdef uint32_t first_count = 0, second_count = 0
        cdef double bonus = 0, to_come = self.best
        cdef float distance
        cdef int i
        for i in range(self.pair_count):
            if bonus + to_come <= needed:
                break
            first = &self.words.words[self.pairs[2 * i]]
            second = &self.words.words[self.pairs[2 * i + 1]]
            to_come -= weight_of(first, second)
            if first.chosen[column] != NO_FORM and second.chosen[column] != NO_FORM:
                firsts = self.positions(first, id, column, &first_count)
                seconds = self.positions(second, id, column, &second_count)
                distance = least_distance(firsts, first_count, seconds, second_count)
                bonus += weight_of(first, second) / (distance * distance)
                self.words.matcher.is_out_of_time(first_count + second_count)
        return bonus

    cdef const uint32_t* positions(
        self, const WordList* word, uint32_t id, uint32_t column, uint32_t* count
    ) except NULL nogil:
        cdef int term = word.forms[word.chosen[column]].term
        cdef uint32_t ids[OVERWRITE + 2]
        cdef uint32_t ranks[OVERWRITE + 2]
        if self.readers[term] == NULL:
            with gil:
                self.open_reader(term)
        ids[0], ids[1] = id, NO_DOCUMENT
        read_ranks(&self.words.lists.lists[term].cursor, ids, 1, ranks)
        self.words.lists.context.work.chunks += 1
        return (<PositionReader>self.readers[term]).read(ranks[0], count)

    cdef int open_reader(self, int term) except -1:
        cdef const TermInfo* info = self.words.lists.lists[term].info
        cdef PositionReader reader = self.lexicon.position_reader(
            <PageReader>self.words.lists.context.reader
        )
        reader.open(info.positions_start, info.positions_size, info.list.count)
        self.kept_readers.append(reader)
        self.readers[term] = <void*>reader
        return 0
