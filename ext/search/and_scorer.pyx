"""Scores a plain AND."""

cimport cython

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.postings.bm25 cimport strength, term_score
from searchnode.native.postings.cursor cimport read_frequencies
from searchnode.native.search.conjunction cimport Clause
from searchnode.native.search.top_k cimport hit_of, offer, rounding_slack, threshold_of
from searchnode.native.simd.dispatch cimport NO_DOCUMENT


@cython.final
cdef class AndScorer:
    def __init__(self, Conjunction matches not None):
        self.matches = matches

    def __dealloc__(self):
        release(&self.score_memory)

    cdef bint rank(self, TopK* top, uint32_t base, bint counts_all, Buffer* seen) except -1 nogil:
        """Pruning saves less than a second pass to count would cost, unless that is a short one."""
        cdef float best_rank = self.matches.best_rank
        cdef float threshold = 0, slack = rounding_slack(best_rank, self.matches.clause_count)
        cdef int i, count
        for i in range(self.matches.clause_count):
            slack += rounding_slack(self.matches.clauses[i].weight, self.matches.clause_count)
        self.matches.start()
        cdef bint prunes = not counts_all or self.matches.is_all_bitmaps
        prunes |= self.matches.clause_count == 1
        while count := self.matches.next(
            prunes * max((threshold := threshold_of(top, slack)) - best_rank, <float>0)
        ):
            top.total += count
            if seen != NULL:
                append(seen, self.matches.ids, count * sizeof(uint32_t))
            self.score_batch(top, count, base, threshold)
        return threshold == 0 or not prunes

    cdef int score_batch(
        self, TopK* top, int count, uint32_t base, float threshold
    ) except -1 nogil:
        """Scores a term at a time, and after each drops the matches that can no longer win."""
        cdef uint32_t* ids = self.matches.ids
        cdef int i, kept, term, width = count
        # A row for each term and a column for each match, to be summed in the terms' own order.
        cdef float* table = <float*>scratch(
            &self.score_memory, (self.matches.clause_count + 1) * width * sizeof(float)
        )
        cdef float* scores = table + self.matches.clause_count * width
        cdef float* row
        cdef float weight, partial, to_come = self.matches.best
        cdef Clause* clause
        cdef const float* ranks = self.matches.ranks
        cdef double total
        for i in range(count):
            self.norms[i] = self.matches.norms[self.matches.lengths[ids[i]]]
            self.partial_scores[i] = 0
            self.columns[i] = i
        for i in range(0 if ranks == NULL else count):
            self.partial_scores[i] = ranks[ids[i]]

        for term in range(self.matches.clause_count):
            clause = self.matches.by_length[term]
            read_frequencies(&clause.cursor, ids, count, self.frequencies)
            self.matches.context.work.scores += count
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
                kept += (partial + to_come > threshold) | (threshold == 0)
            count = kept
            if not count:
                return 0
            ids[count] = NO_DOCUMENT

        for i in range(count):
            total = 0 if ranks == NULL else ranks[ids[i]]
            for term in range(self.matches.clause_count):
                total += table[term * width + self.columns[i]]
            offer(top, hit_of(total, base + ids[i]))
        return 0
