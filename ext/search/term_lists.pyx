"""Probes and scores any of a query's terms."""

cimport cython
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.postings.bm25 cimport FULL_BOUND
from searchnode.native.postings.cursor cimport (
    Storage, keep, open_cursor, read_frequencies, storage_of,
)
from searchnode.native.postings.lexicon cimport Lexicon, list_to_read, spans_of
from searchnode.native.postings.lists cimport ListFormat, ListInfo
from searchnode.native.simd.dispatch cimport NO_DOCUMENT, simd


@cython.final
cdef class TermLists:
    def __dealloc__(self):
        release(&self.list_memory)
        release(&self.span_memory)

    cdef int open(
        self, const SegmentView* segment, const TermInfo* terms, const float* weights, int count,
        bint has_phrase,
    ) except -1:
        cdef ListFormat format = (<Lexicon>segment.lexicon).format
        cdef Storage storage = storage_of(
            format, self.context.reader, (<Lexicon>segment.lexicon).lists, &self.context.work
        )
        cdef const ListInfo* list
        cdef TermList* term
        cdef int i
        cdef uint8_t* memory = scratch(&self.span_memory, spans_of(terms, count) * sizeof(uint8_t*))
        self.lists = <TermList*>scratch(&self.list_memory, count * sizeof(TermList))
        self.documents, self.lengths, self.norms = format.documents, format.lengths, segment.norms
        self.count, self.ranks, self.best_rank = count, segment.ranks, segment.best_rank
        for i in range(count):
            term = &self.lists[i]
            term.info = &terms[i]
            term.is_present, term.is_required = terms[i].list.count != 0, False
            term.weight = weights[i]
            term.bound_unit = weights[i] * segment.bound_scale / <float>FULL_BOUND
            term.best = 0
            if term.is_present:
                list = &terms[i].list if has_phrase else list_to_read(&terms[i])
                term.best = min(term.weight, term.bound_unit * list.bound)
                open_cursor(&term.cursor, list, storage, <const uint8_t**>memory)
                memory += list.span_count * sizeof(uint8_t*)
        return 0

    cdef int keep_matching(self, int term, uint32_t* ids, int count) except -1 nogil:
        if self.lists[term].is_required or not count:
            return count
        if self.lists[term].is_present:
            return keep(&self.lists[term].cursor, ids, count)
        ids[0] = NO_DOCUMENT
        return 0

    cdef int score(self, int term, const uint32_t* ids, int count, bint is_sure) except -1 nogil:
        cdef const uint32_t* held = ids
        cdef int i, found = count, place = 0
        if not (is_sure or self.lists[term].is_required):
            held = <uint32_t*>memcpy(self.held, ids, (count + 1) * sizeof(uint32_t))
            found = self.keep_matching(term, self.held, count)
        if not found:
            return 0
        read_frequencies(&self.lists[term].cursor, held, found, self.frequencies)
        self.context.work.scores += found
        simd.score_postings(
            held, self.frequencies, 0, found, self.lengths, self.norms, self.lists[term].weight,
            self.scores,
        )
        if found == count:
            for i in range(count):
                self.places[i] = i
        elif 6 * found < count:
            for i in range(found):
                self.places[i] = place = simd.find(<const uint8_t*>ids, place, held[i])
        else:
            for i in range(count):  # A branch here would be unpredictable.
                self.places[place] = i
                place += ids[i] == held[place]
        return found

    cdef int add_scores(
        self, int term, const uint32_t* ids, int count, bint is_sure, double* sums
    ) except -1 nogil:
        cdef int i
        for i in range(self.score(term, ids, count, is_sure)):
            sums[self.places[i]] += self.scores[i]
        return 0


cdef int keep_promising(
    uint32_t* ids, double* sums, int count, double to_come, float threshold
) noexcept nogil:
    cdef int i, kept = 0
    if threshold <= 0:
        return count
    for i in range(count):
        ids[kept], sums[kept] = ids[i], sums[i]
        kept += sums[kept] + to_come > threshold
    ids[kept] = NO_DOCUMENT
    return kept
