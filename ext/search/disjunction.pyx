"""Unites posting lists, skipping what cannot score above a threshold."""

cimport cython
from libc.string cimport memset

from searchnode.native.base.buffer cimport extend, release, scratch
from searchnode.native.base.machine cimport bits_float, float_bits, trailing_zeros
from searchnode.native.postings.bm25 cimport FULL_BOUND
from searchnode.native.postings.cursor cimport BATCH
from searchnode.native.postings.id_ranges cimport bound_between, take_postings_between
from searchnode.native.search.context cimport must_stop
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT, simd


cdef enum:
    # Batches and windows start small, so that a threshold is known early, and double.
    FIRST_BATCH = 16
    FIRST_WINDOW = 1024

# For choosing the essential terms. A posting scores about evenly between these shares of its term's
# weight; and one that goes on to probe the other lists costs so many times one that is only summed.
# A third more or less of any changes the time of the TREC logs by under 4%.
cdef float LOW_SHARE = 0.3, HIGH_SHARE = 0.75, PROBING_COST = 3


cdef inline float floor_of(float threshold, float to_come) noexcept nogil:
    """What a partial score must be above."""
    return threshold - to_come if threshold else -1


@cython.final
cdef class Disjunction:
    def __init__(self, TermLists terms not None):
        self.terms = terms

    def __dealloc__(self):
        release(&self.memory)
        release(&self.touched)

    cdef int start(self, const int* terms, int count) except -1 nogil:
        cdef int i
        if self.has_found:  # The last run was left in the middle of a window.
            memset(self.found, 0, sizeof(self.found))
            memset(self.found_words, 0, sizeof(self.found_words))
            memset(self.sums, 0, sizeof(self.sums))
        self.alternatives = <Alternative*>scratch(&self.memory, count * sizeof(Alternative))
        self.count = 0
        for i in range(count - 1, -1, -1):
            self.alternatives[self.count].term = terms[i]
            self.count += self.terms.lists[terms[i]].is_present
        self.batch_goal = FIRST_BATCH
        self.next_window, self.has_found, self.lead = 0, False, NULL
        return 0

    cdef int next(self, float threshold) except -1 nogil:
        cdef const Alternative* term
        cdef double to_come
        cdef int i, j, count = 0
        while not count and (self.lead != NULL or self.has_found or self.open_window(threshold)):
            if self.lead == NULL:
                count = self.take_found()
            elif count := self.read(self.lead, self.next_id, threshold):
                self.next_id = self.ids[count - 1] + 1
            if count < BATCH - MAX_CHUNK:
                self.lead = NULL
            if not threshold:
                continue
            to_come = self.non_essential_bound
            count = simd.keep_above(self.ids, self.scores, count, threshold - to_come)
            for i in range(self.count - 1, -1, -1):
                term = &self.alternatives[i]
                if count and not term.is_essential and term.bound:
                    for j in range(self.terms.score(term.term, self.ids, count, False)):
                        self.scores[self.terms.places[j]] += self.terms.scores[j]
                    to_come -= term.bound
                    count = simd.keep_above(self.ids, self.scores, count, threshold - to_come)
        self.batch_goal = min(2 * self.batch_goal, BATCH - 64)
        return count

    cdef int take_rarest(self, int wanted) except -1 nogil:
        cdef uint32_t more[BATCH_ROOM]
        cdef int i, taken, place, count = 0
        for i in range(self.count - 1, 0, -1):
            if count >= wanted:
                break
            taken = self.take_strongest(self.alternatives[i].term, wanted, more)
            place, count = count, count + taken
            while taken:
                if place and self.ids[place - 1] > more[taken - 1]:
                    self.ids[place + taken - 1], place = self.ids[place - 1], place - 1
                else:
                    self.ids[place + taken - 1], taken = more[taken - 1], taken - 1
        self.ids[count], place = NO_DOCUMENT, 0
        for i in range(count + 1):
            self.ids[place] = self.ids[i]
            place += i < count and self.ids[i] != self.ids[i + 1]
        return place

    cdef int take_strongest(self, int number, int wanted, uint32_t* ids) except -1 nogil:
        """Up to so many of its postings: the best of each part of its first batch."""
        cdef TermList* term = &self.terms.lists[number]
        cdef int i, j, best, count = take_postings_between(
            &term.cursor, 0, NO_DOCUMENT - 1, 0, ids, self.frequencies
        )
        if count <= wanted:
            return count
        simd.score_postings(
            ids, self.frequencies, 1, count, self.terms.lengths, self.terms.norms, 1, self.scores
        )
        for i in range(wanted):
            best = i * count // wanted
            for j in range(best, (i + 1) * count // wanted):
                best = j if self.scores[j] > self.scores[best] else best
            ids[i] = ids[best]
        return wanted

    cdef bint open_window(self, float threshold) except -1 nogil:
        cdef int i, essential = 0, longest = 0
        cdef uint32_t size
        while not essential:
            if self.next_window >= self.terms.documents or must_stop(self.terms.context):
                return False
            self.window_start = self.next_id = self.next_window
            size = min(self.window_start + FIRST_WINDOW, <uint32_t>WINDOW)
            self.next_window = min(self.window_start + size, self.terms.documents)
            essential = self.bound_window(threshold)
        while not self.alternatives[longest].is_essential:
            longest += 1
        if essential == 1:
            self.lead = &self.alternatives[longest]
            return True
        self.has_found, self.touched.size = True, 0
        for i in range(self.count - 1, longest - 1, -1):
            if self.alternatives[i].is_essential:
                self.sum_window(&self.alternatives[i], threshold, i == longest)
        self.mark_touched(floor_of(threshold, self.non_essential_bound))
        return True

    cdef int bound_window(self, float threshold) except -1 nogil:
        """Returns how many terms are essential. Those that need not be, even at their best, are not
        worth a closer look."""
        cdef Alternative* each
        cdef TermList* term
        cdef float at_best = 0
        cdef int i, bound, essential = 0
        self.non_essential_bound = self.total_bound = 0
        for i in range(self.count):
            each = &self.alternatives[i]
            term = &self.terms.lists[each.term]
            each.bound, at_best = term.best, at_best + term.best
            if at_best > threshold:
                bound = bound_between(&term.cursor, self.window_start, self.next_window - 1)
                each.bound = min(each.bound, term.bound_unit * bound)
            self.total_bound += each.bound
        if self.total_bound <= threshold:
            return 0
        cdef int first = self.first_essential(threshold)
        for i in range(self.count):
            each = &self.alternatives[i]
            each.is_essential = i >= first and each.bound
            self.non_essential_bound += 0 if each.is_essential else each.bound
            essential += each.is_essential
        return essential

    cdef int first_essential(self, float threshold) noexcept nogil:
        """MaxScore takes as few as it can. But if that leaves little to reach, nearly all their
        documents probe the other lists, and to sum one more list is cheaper."""
        cdef float floor = threshold
        cdef int first = 0, spare = -1
        while first < self.count - 1 and self.alternatives[first].bound <= floor:
            spare = first if self.alternatives[first].bound else spare
            floor, first = floor - self.alternatives[first].bound, first + 1
        if spare < 0:
            return first
        cdef float higher = floor + self.alternatives[spare].bound
        return spare if self.cost_from(spare, higher) < self.cost_from(first, floor) else first

    cdef float cost_from(self, int first, float floor) noexcept nogil:
        cdef const TermList* term
        cdef float passing, cost = 0
        cdef int i
        for i in range(first, self.count):
            if self.alternatives[i].bound:
                term = &self.terms.lists[self.alternatives[i].term]
                passing = (HIGH_SHARE - floor / term.weight) / (HIGH_SHARE - LOW_SHARE)
                cost += term.cursor.list.count * (1 + PROBING_COST * min(max(passing, 0), 1))
        return cost

    cdef int read(self, const Alternative* each, uint32_t first, float threshold) except -1 nogil:
        """A batch of its postings in the window, with their scores. It leaves out the chunks and
        words in which the term cannot add enough."""
        cdef TermList* term = &self.terms.lists[each.term]
        cdef float needed = threshold - (self.total_bound - each.bound)
        cdef int useless = <int>min(max(needed / term.bound_unit, <float>0), <float>FULL_BOUND)
        cdef int count = take_postings_between(
            &term.cursor, first, self.next_window - 1, useless, self.ids, self.frequencies
        )
        self.terms.context.work.scores += count
        simd.score_postings(
            self.ids, self.frequencies, 1, count, self.terms.lengths, self.terms.norms, term.weight,
            self.scores,
        )
        return count

    cdef int sum_window(
        self, const Alternative* each, float threshold, bint is_last
    ) except -1 nogil:
        """The last list, which is the longest, stores only the sums that pass."""
        cdef uint32_t first = self.window_start, start = first
        cdef uint32_t* ids = self.ids
        cdef uint32_t* places
        cdef float* scores = self.scores
        cdef float* sums = self.sums
        cdef float floor = floor_of(threshold, self.non_essential_bound)
        cdef Py_ssize_t i, count = BATCH
        while count >= BATCH - MAX_CHUNK and (count := self.read(each, first, threshold)):
            first = ids[count - 1] + 1
            if not is_last:
                places = <uint32_t*>extend(&self.touched, count * sizeof(uint32_t))
                for i in range(count):
                    places[i] = ids[i] - start
                    sums[places[i]] += scores[i]
            else:
                for i in range(count):
                    scores[i] += sums[ids[i] - start]
                for i in range(simd.keep_above(ids, scores, count, floor)):
                    sums[ids[i] - start] = scores[i]
                    self.mark(ids[i] - start)
        return 0

    cdef inline void mark(self, uint32_t place) noexcept nogil:
        self.found[place >> 6] |= 1ULL << (place & 63)
        self.found_words[place >> 12] |= 1ULL << (place >> 6 & 63)

    cdef void mark_touched(self, float floor) noexcept nogil:
        """Without a branch, since most fail and no one can tell which."""
        cdef uint32_t* places = <uint32_t*>self.touched.data
        cdef float* sums = self.sums
        cdef uint32_t place, passes
        cdef size_t i, kept = 0
        for i in range(self.touched.size // sizeof(uint32_t)):
            places[kept] = place = places[i]
            passes = sums[place] > floor
            sums[place] = bits_float(float_bits(sums[place]) & -passes)
            kept += passes
        for i in range(kept):
            self.mark(places[i])

    cdef int take_found(self) noexcept nogil:
        """One bit a step, since a branch at a word's end could not be predicted."""
        cdef uint64_t word, words
        cdef uint32_t place, number
        cdef Py_ssize_t group, count = 0, goal = self.batch_goal
        for group in range(GROUPS):
            words = self.found_words[group]
            while words and count < goal:
                number = 64 * group + trailing_zeros(words)
                word = self.found[number]
                place = 64 * number + trailing_zeros(word)
                self.found[number] = word = word & (word - 1)
                words &= words - (word == 0)
                self.ids[count], self.scores[count] = self.window_start + place, self.sums[place]
                self.sums[place], count = 0, count + 1
            self.found_words[group] = words
        self.ids[count], self.has_found = NO_DOCUMENT, count == goal
        return count
