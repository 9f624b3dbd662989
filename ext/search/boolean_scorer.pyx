"""Scores phrases, alternatives, exclusions and filters."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.postings.cursor cimport BATCH
from searchnode.native.search.context cimport must_stop
from searchnode.native.search.list_union cimport count_union, next_of_union, start_union
from searchnode.native.search.query cimport Query, is_led_by_required
from searchnode.native.search.term_lists cimport TermList, keep_promising
from searchnode.native.search.top_k cimport hit_of, offer, rounding_slack, threshold_of
from searchnode.native.simd.dispatch cimport NO_DOCUMENT


cdef enum:
    TRIED_FOR_A_HIT = 4  # documents, for a first threshold


@cython.final
cdef class BooleanScorer:
    def __init__(self, Conjunction required not None, Matcher matcher not None):
        self.required, self.lists, self.matcher = required, matcher.terms, matcher
        self.alternatives = Disjunction(self.lists)

    def __dealloc__(self):
        release(&self.scored_memory)

    cdef int prepare(self, TermStates states) except -1:
        cdef Query query = states.query
        cdef int i, place
        self.is_led_by_required = is_led_by_required(query)
        self.scored = <int*>scratch(&self.scored_memory, query.scored_count * sizeof(int))
        self.scored_count, self.term_count = 0, query.term_count
        for i in range(query.term_count):
            if query.terms[i].is_scored:
                place, self.scored_count = self.scored_count, self.scored_count + 1
                while place and states.frequencies[i] < states.frequencies[self.scored[place - 1]]:
                    self.scored[place] = self.scored[place - 1]
                    place -= 1
                self.scored[place] = i
        return 0

    cdef bint rank(self, TopK* top, uint32_t base) except -1 nogil:
        cdef const TermList* term
        cdef double optional = self.lists.best_rank
        cdef float threshold, slack = rounding_slack(self.lists.best_rank, self.term_count)
        cdef int i, count
        self.best = 0
        for i in range(self.scored_count):
            term = &self.lists.lists[self.scored[i]]
            self.best += term.best
            optional += term.best if self.is_led_by_required and not term.is_required else 0
            slack += rounding_slack(term.weight, self.term_count)
        self.start(True)
        cdef float floor = 0 if threshold_of(top, slack) else self.first_threshold(top.depth, slack)
        while self.scored_count or self.lists.ranks != NULL or top.total <= <uint64_t>top.depth:
            threshold = max(threshold_of(top, slack), floor)
            if not (count := self.next(max(threshold - optional, 0.0))):
                return threshold == 0
            self.offer_batch(top, count, base, threshold)
        return False

    cdef float first_threshold(self, int depth, float slack) except -1 nogil:
        """The documents of an OR's rarest terms are likely hits, but most come late in order.
        Trying some first saves a sixth of its time."""
        cdef uint64_t hits[BATCH]
        if self.is_led_by_required or not self.scored_count or depth >= BATCH // 2:
            return 0
        cdef int count = self.alternatives.take_rarest(min(TRIED_FOR_A_HIT * depth, BATCH // 2))
        if count <= depth:
            return 0
        cdef TopK top = TopK(depth + 1, &hits[0], 0, 1)
        memcpy(self.ids, self.alternatives.ids, (count + 1) * sizeof(uint32_t))
        self.offer_batch(&top, self.matcher.first_phase(self.ids, count), 0, 0)
        return threshold_of(&top, slack)

    cdef int offer_batch(
        self, TopK* top, int count, uint32_t base, float threshold
    ) except -1 nogil:
        """Until there is a threshold, scoring drops nothing, and so matching comes first."""
        cdef uint32_t scored_ids[BATCH_ROOM]
        cdef double to_come = self.best
        cdef int i, place = 0
        if not threshold:
            count = self.matcher.second_phase(self.ids, count)
        self.start_sums(count)
        for i in range(self.scored_count):
            self.lists.add_scores(self.scored[i], self.ids, count, False, self.sums)
            to_come -= self.lists.lists[self.scored[i]].best
            count = keep_promising(self.ids, self.sums, count, to_come, threshold)
        memcpy(scored_ids, self.ids, count * sizeof(uint32_t))
        if threshold:
            count = self.matcher.second_phase(self.ids, count)
        top.total += count
        for i in range(count):
            while scored_ids[place] != self.ids[i]:
                place += 1
            offer(top, hit_of(self.sums[place], base + self.ids[i]))
        return 0

    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil:
        cdef int64_t total = 0
        cdef int count
        self.start(False)
        if matches == NULL and self.scored_count and not self.is_led_by_required:
            if not (self.matcher.phases[0].size or self.matcher.phases[1].size):
                return count_union(&self.united, self.matcher.deleted)
        while count := self.next(0):
            count = self.matcher.second_phase(self.ids, count)
            total += count
            if matches != NULL:
                append(matches, self.ids, count * sizeof(uint32_t))
        return total

    cdef int score(self, int count) except -1 nogil:
        cdef int i
        self.start_sums(count)
        for i in range(self.scored_count):
            self.lists.add_scores(self.scored[i], self.ids, count, False, self.sums)
        return 0

    cdef inline void start_sums(self, int count) noexcept nogil:
        cdef int i
        memset(self.sums, 0, count * sizeof(double))
        for i in range(0 if self.lists.ranks == NULL else count):
            self.sums[i] = self.lists.ranks[self.ids[i]]

    cdef int start(self, bint is_pruning) except -1 nogil:
        self.next_id, self.is_pruning = 0, is_pruning
        if self.is_led_by_required:
            self.required.start()
        elif is_pruning:
            self.alternatives.start(self.scored, self.scored_count)
        else:
            start_union(&self.united, self.lists, self.scored, self.scored_count)
        return 0

    cdef int next(self, float threshold) except -1 nogil:
        """Fills `ids` with candidates that pass the first phase; 0 is the end."""
        cdef int i, found, count = 0
        while not count and not must_stop(self.lists.context):
            if self.is_led_by_required:
                found = self.required.next(threshold)
                memcpy(self.ids, self.required.ids, found * sizeof(uint32_t))
            elif self.scored_count and not self.is_pruning:
                found = next_of_union(&self.united, self.ids)
            elif self.scored_count:
                found = self.alternatives.next(threshold)
                memcpy(self.ids, self.alternatives.ids, found * sizeof(uint32_t))
            else:
                found = min(self.lists.documents - self.next_id, <uint32_t>BATCH)
                for i in range(found):
                    self.ids[i] = self.next_id + i
                self.next_id += found
            if not found:
                return 0
            self.ids[found] = NO_DOCUMENT
            count = self.matcher.first_phase(self.ids, found)
        return count
