"""Unites posting lists, skipping what cannot score above a threshold."""

cimport cython
from libc.string cimport memset

from searchnode.native.base.buffer cimport extend, release, scratch
from searchnode.native.base.machine cimport trailing_zeros
from searchnode.native.postings.bm25 cimport FULL_BOUND
from searchnode.native.postings.cursor cimport BATCH
from searchnode.native.postings.id_ranges cimport bound_between, take_between
from searchnode.native.search.context cimport must_stop
from searchnode.native.search.term_lists cimport TermList, keep_promising
from searchnode.native.simd.dispatch cimport NO_DOCUMENT


cdef enum:
    # Batches and windows start small, so that a threshold is known early, and double.
    FIRST_BATCH = 16
    FIRST_WINDOW = 1024


@cython.final
cdef class Disjunction:
    def __init__(self, TermLists terms not None):
        self.terms = terms
        self.next_word = WORDS

    def __dealloc__(self):
        release(&self.memory)
        release(&self.touched)

    cdef int start(self, const int* terms, int count, bint is_pruning) except -1 nogil:
        cdef int i
        if self.next_word < WORDS:  # The last run was left in the middle of a window.
            memset(self.found, 0, sizeof(self.found))
            memset(self.partial_scores, 0, sizeof(self.partial_scores))
        self.alternatives = <Alternative*>scratch(&self.memory, count * sizeof(Alternative))
        self.count = 0
        for i in range(count - 1, -1, -1):
            self.alternatives[self.count].term = terms[i]
            self.count += self.terms.lists[terms[i]].is_present
        self.is_pruning = is_pruning
        self.batch_goal = FIRST_BATCH
        self.next_window, self.next_word = 0, WORDS
        return 0

    cdef int next(self, float threshold) except -1 nogil:
        cdef const Alternative* term
        cdef double to_come
        cdef int i, count = 0
        while not count and (self.next_word < WORDS or self.open_window(threshold)):
            count = self.take_found(threshold)
            to_come = self.non_essential_bound
            for i in range(self.count - 1, -1, -1):
                term = &self.alternatives[i]
                if count and not term.is_essential and term.bound:
                    self.terms.add_scores(term.term, self.ids, count, False, self.sums)
                    to_come -= term.bound
                    count = keep_promising(self.ids, self.sums, count, to_come, threshold)
            self.batch_goal = min(2 * self.batch_goal, BATCH - 64)
        return count

    cdef bint open_window(self, float threshold) except -1 nogil:
        cdef Alternative* each
        cdef uint32_t last = 0
        cdef float total = 0
        cdef int i
        while total <= threshold:
            if self.next_window >= self.terms.documents or must_stop(self.terms.context):
                return False
            self.window_start = self.next_window
            self.next_window += min(self.window_start + FIRST_WINDOW, <uint32_t>WINDOW)
            last = min(self.next_window, self.terms.documents) - 1
            total = self.bound_window(last, threshold)

        self.next_word = 0
        self.non_essential_bound = self.touched.size = 0
        for i in range(self.count):
            each = &self.alternatives[i]
            each.is_essential = self.non_essential_bound + each.bound > threshold
            if not each.is_essential:
                self.non_essential_bound += each.bound
            else:
                self.read_window(each.term, last, threshold - (total - each.bound))
        if not self.mark_promising(threshold):
            self.next_word = WORDS
        return True

    cdef float bound_window(self, uint32_t last, float threshold) except -1 nogil:
        """Terms that are non-essential even at their best are not worth a closer look."""
        cdef TermList* term
        cdef float bound, at_best = 0, total = 0
        cdef int i
        for i in range(self.count):
            term = &self.terms.lists[self.alternatives[i].term]
            bound = term.best
            at_best += bound
            if at_best > threshold:
                bound = min(
                    bound, term.bound_unit * bound_between(&term.cursor, self.window_start, last)
                )
            self.alternatives[i].bound = bound
            total += bound
        return total

    cdef int read_window(self, int term, uint32_t last, float needed) except -1 nogil:
        """Leaves out chunks and words in which the term cannot add the score that is `needed`."""
        cdef TermList* list = &self.terms.lists[term]
        cdef int useless = <int>min(max(needed / list.bound_unit, <float>0), <float>FULL_BOUND)
        cdef uint32_t first = self.window_start
        cdef uint32_t* places
        cdef int i, count
        while count := take_between(&list.cursor, first, last, useless, self.ids):
            places = <uint32_t*>extend(&self.touched, count * sizeof(uint32_t))
            for i in range(count):
                places[i] = self.ids[i] - self.window_start
            first = self.ids[count - 1] + 1
            if not self.is_pruning:
                continue
            memset(self.sums, 0, count * sizeof(double))
            self.terms.add_scores(term, self.ids, count, True, self.sums)
            for i in range(count):
                self.partial_scores[places[i]] += <float>self.sums[i]
        return 0

    cdef inline bint may_pass(self, float score, float threshold) noexcept nogil:
        return (score + self.non_essential_bound > threshold) | (threshold == 0)

    cdef bint mark_promising(self, float threshold) noexcept nogil:
        """Without a branch, since most fail and no one can tell which. Returns whether any is."""
        cdef const uint32_t* places = <const uint32_t*>self.touched.data
        cdef uint64_t passes, any_passes = 0
        cdef uint32_t place
        cdef size_t i
        for i in range(self.touched.size // sizeof(uint32_t)):
            place = places[i]
            passes = self.may_pass(self.partial_scores[place], threshold)
            self.found[place >> 6] |= passes << (place & 63)
            self.partial_scores[place] *= <int>passes
            any_passes |= passes
        return any_passes

    cdef int take_found(self, float threshold) noexcept nogil:
        cdef uint64_t word
        cdef uint32_t place
        cdef int number, count = 0
        while count < self.batch_goal and self.next_word < WORDS:
            number = self.next_word
            while number < WORDS - 1 and not self.found[number]:
                number += 1
            word, self.found[number], self.next_word = self.found[number], 0, number + 1
            while word:
                place = 64 * number + trailing_zeros(word)
                self.ids[count] = self.window_start + place
                self.sums[count], self.partial_scores[place] = self.partial_scores[place], 0
                count += self.may_pass(self.sums[count], threshold)
                word &= word - 1
        self.ids[count] = NO_DOCUMENT
        return count
