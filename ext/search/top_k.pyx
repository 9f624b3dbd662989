"""BM25 top-k over conjunctions, with safe pruning."""

cimport cython
from libc.float cimport FLT_EPSILON
from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.postings.bm25 cimport strength, term_score
from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.search.conjunction cimport Clause, Conjunction
from searchnode.native.postings.cursor cimport read_frequencies
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.cache.union_cursor cimport read_union_frequencies


cdef inline void sift_down(uint64_t* heap, int count, uint64_t hit) noexcept nogil:
    """Replaces the top of the heap."""
    cdef int child, place = 0
    while (child := 2 * place + 1) < count:
        child += child + 1 < count and heap[child + 1] < heap[child]
        if hit < heap[child]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = hit


@cython.final
cdef class TopK:
    def __dealloc__(self):
        release(&self.hit_memory)
        release(&self.score_memory)

    cdef int reset(self, int depth, bint counts_all) except -1 nogil:
        self.hits = <uint64_t*>scratch(&self.hit_memory, depth * sizeof(uint64_t))
        self.depth = depth
        self.counts_all = counts_all
        self.hit_count = self.total = 0
        return 0

    cdef int collect(self, Conjunction matches, uint32_t base) except -1 nogil:
        cdef uint64_t total_before = self.total
        cdef float floor, slack = 0
        cdef bint has_pruned = False
        cdef int i, count
        if not self.depth:
            self.total += matches.count_all()
            return 0

        # Bounds and partial scores are rounded otherwise than a score, by a few units in the
        # last place of the weights for each term. Pruning leaves several times that.
        for i in range(matches.clause_count):
            slack += matches.clauses[i].weight
        slack *= FLT_EPSILON * (4 * matches.clause_count + 32)

        matches.start()
        while True:
            floor = self.floor(slack)
            has_pruned |= floor > 0
            count = matches.next(floor)
            if not count:
                break
            self.total += count
            self.score_batch(matches, count, base, floor)
        if self.counts_all and has_pruned:
            self.total = total_before + matches.count_all()
        return 0

    cdef inline float floor(self, float slack) noexcept nogil:
        """Nothing is pruned until more matches are known than hits are wanted."""
        if self.total <= <uint64_t>self.depth:
            return 0
        return max(score_of(self.hits[0]) - slack, <float>0)

    cdef int score_batch(
        self, Conjunction matches, int count, uint32_t base, float floor
    ) except -1 nogil:
        """Scores a term at a time, and after each drops the matches that can no longer win."""
        cdef uint32_t* ids = matches.ids
        cdef int i, kept, term, width = count
        # A row for each term and a column for each match, to be summed in the terms' own order.
        cdef float* table = <float*>scratch(
            &self.score_memory, (matches.clause_count + 1) * width * sizeof(float)
        )
        cdef float* scores = table + matches.clause_count * width
        cdef float* row
        cdef float weight, partial, to_come = matches.best
        cdef Clause* clause
        cdef double total
        for i in range(count):
            self.norms[i] = matches.norms[matches.lengths[ids[i]]]
            self.partial_scores[i] = 0
            self.columns[i] = i

        for term in range(matches.clause_count):
            clause = matches.by_length[term]
            if clause.united == NULL:
                read_frequencies(&clause.cursor, ids, count, self.frequencies)
            else:
                read_union_frequencies(clause.united, ids, count, self.frequencies)
            matches.work.scores += count
            weight = clause.weight
            for i in range(count):
                scores[i] = term_score(weight, strength(self.frequencies[i], self.norms[i]))
            row = table + clause.place * width
            to_come -= clause.best
            kept = 0
            for i in range(count):
                row[self.columns[i]] = scores[i]
                self.partial_scores[kept] = partial = self.partial_scores[i] + scores[i]
                self.norms[kept] = self.norms[i]
                self.columns[kept] = self.columns[i]
                ids[kept] = ids[i]
                kept += (partial + to_come > floor) | (floor == 0)
            count = kept
            if not count:
                return 0
            ids[count] = NO_DOCUMENT

        for i in range(count):
            total = 0
            for term in range(matches.clause_count):
                total += table[term * width + self.columns[i]]
            self.offer(hit_of(total, base + ids[i]))
        return 0

    cdef inline void offer(self, uint64_t hit) noexcept nogil:
        cdef int place = self.hit_count
        if place == self.depth:
            if hit > self.hits[0]:
                sift_down(self.hits, self.depth, hit)
            return
        self.hit_count += 1
        while place and hit < self.hits[(place - 1) // 2]:
            self.hits[place] = self.hits[(place - 1) // 2]
            place = (place - 1) // 2
        self.hits[place] = hit

    cdef void sort(self) noexcept nogil:
        cdef uint64_t worst
        cdef int left
        for left in range(self.hit_count - 1, 0, -1):
            worst = self.hits[0]
            sift_down(self.hits, left, self.hits[left])
            self.hits[left] = worst
