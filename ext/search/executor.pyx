"""Phrases, alternatives, exclusions, filters, facets and sorting."""

cimport cython
from libc.float cimport FLT_EPSILON
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from searchnode.native.store.block_cache cimport BlockCache, Reader
from searchnode.native.postings.bm25 cimport idf
from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.cache.cost_model cimport cost_of
from searchnode.native.postings.cursor cimport BATCH, Work
from searchnode.native.base.deadline cimport is_late
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.base.machine cimport hash_bytes
from searchnode.native.store.records cimport slice_of
from searchnode.native.cache.reports cimport report
from searchnode.native.postings.segments cimport holders_of
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.search.term_lists cimport TermList, keep_promising
from searchnode.native.search.top_k cimport hit_of


# A filter's term adds nothing to a score. A conjunction needs some weight, and too much is safe.
cdef float FILTER_WEIGHT = 1e-4
# Reading positions or columns, against probing a list.
cdef int64_t DEARER = 16


@cython.final
cdef class LogicEvaluator:
    def __init__(self, BlockCache cache not None):
        self.lists = TermLists(cache)
        self.alternatives = Disjunction(self.lists)
        self.conditions = Conditions(self.lists)

    def __dealloc__(self):
        release(&self.term_memory)
        release(&self.weight_memory)
        release(&self.scored_memory)
        release(&self.required_memory)
        release(&self.gathered)
        release(&self.score_memory)

    cdef int64_t look_up(self, SegmentSet segments, plan) except -1:
        cdef int segment, i, count = len(plan.terms)
        cdef TermInfo* term
        cdef uint64_t found
        cdef bytes text
        self.plan, self.term_count = plan, count
        self.required_count, self.scored_count = len(plan.required), len(plan.scored)
        cdef size_t cells = segments.count * count
        self.terms = <TermInfo*>scratch(&self.term_memory, cells * sizeof(TermInfo))
        self.weights = <float*>scratch(&self.weight_memory, 2 * count * sizeof(float))
        self.required_weights = self.weights + count
        self.required_terms = <TermInfo*>scratch(&self.required_memory, count * sizeof(TermInfo))
        self.scored = <int*>scratch(&self.scored_memory, count * sizeof(int))
        holders = []
        for i in range(count):
            text, found = plan.terms[i], 0
            for segment in range(segments.count):
                term = &self.terms[segment * count + i]
                if not (<Lexicon>segments.views[segment].lexicon).look_up(
                    slice_of(text), hash_bytes(text, len(text)), term
                ):
                    memset(term, 0, sizeof(TermInfo))
                found += holders_of(&segments.views[segment], term)
            holders.append(found)
            self.weights[i] = FILTER_WEIGHT
        for i, place in enumerate(sorted(plan.scored, key=holders.__getitem__)):
            self.scored[i] = place
            self.weights[<int>place] = idf(segments.collection_size, holders[place])

        postings = sum(holders)
        if plan.required:
            postings = count * min([holders[place] for place in plan.required])
        if plan.conditions:  # A term that is in several of them is read for each.
            slots = sum([len(o.terms) for condition in plan.conditions for o in condition.operands])
            postings = postings * max(slots, count) // count
        if plan.ranges or plan.facets or plan.sort:  # A column may have to be made first.
            return DEARER * max(postings, segments.documents)
        return DEARER * postings if plan.conditions else postings

    cdef object run(
        self, Evaluator plain, SegmentSet segments, int depth, bint counts_all,
        Projections projections, Budget budget,
    ):
        cdef bint gathers = self.plan.facets or self.plan.sort, ranks = depth and not self.plan.sort
        cdef Reader reader
        cdef int segment
        plain.reset(depth, counts_all)
        memset(&self.lists.work, 0, sizeof(Work))
        matches = {}
        self.conditions.deadline = &plain.matches.deadline
        plain.cache.enter(&reader)
        try:
            for segment in range(segments.count):
                terms = self.terms + segment * self.term_count
                plain.planner.use_shelf(&segments.views[segment], terms, self.term_count)
                if plain.matches.deadline.was_missed:
                    break
                if not self.open_segment(segments, segment, budget):
                    continue
                self.gathered.size = 0
                with nogil:
                    self.run_segment(
                        plain, &segments.views[segment], segments.norms, ranks, gathers, projections
                    )
                if self.gathered.size:
                    matches[segment] = self.gathered.data[:self.gathered.size]
        except TimeoutError:
            pass  # A column is not built yet, and the budget knows.
        finally:
            plain.cache.leave(&reader)
            self.conditions.owners = None
            release(&self.gathered)
        plain.top.sort()
        if self.plan.sort:
            documents = self.plan.first_in_order(segments, matches, depth, budget)
            self.set_hits(plain, segments, documents, budget)
        add_work(&plain.matches.work, &self.lists.work)
        return self.plan.count_facets(segments, matches, budget) if self.plan.facets else None

    cdef const float* term_scores(self, SegmentSet segments, list documents) except NULL:
        cdef const SegmentView* view
        cdef Reader reader
        cdef int rows[SCORED_AT_ONCE]
        cdef int i, term, column, count, done = 0, columns = self.scored_count
        cdef float* scores = <float*>scratch(
            &self.score_memory, (len(documents) * columns + 1) * sizeof(float)
        )
        cdef list order = sorted(range(len(documents)), key=documents.__getitem__)
        self.lists.cache.enter(&reader)
        try:
            while done < len(order):
                view, count = segments.holder(documents[order[done]]), 0
                for row in order[done:]:
                    if documents[row] - view.base >= view.documents:
                        break
                    rows[count], self.ids[count] = row, documents[row] - view.base
                    count += 1
                self.ids[count], done = NO_DOCUMENT, done + count
                self.open_lists(segments, view - segments.views)
                for column, term in enumerate(self.plan.scored):
                    with nogil:
                        memset(self.sums, 0, count * sizeof(double))
                        self.lists.add_scores(term, self.ids, count, False, self.sums)
                        for i in range(count):
                            scores[rows[i] * columns + column] = <float>self.sums[i]
        finally:
            self.lists.cache.leave(&reader)
        return scores

    cdef int set_hits(
        self, Evaluator plain, SegmentSet segments, list documents, Budget budget
    ) except -1:
        cdef const float* scores
        cdef double score
        cdef int row, column
        plain.top.hit_count = 0
        for start in range(0, len(documents), SCORED_AT_ONCE):
            if start and budget.is_overdue():
                break
            some = documents[start:start + SCORED_AT_ONCE]
            scores = self.term_scores(segments, some)
            for row in range(len(some)):
                score = 0
                for column in range(self.scored_count):
                    score += scores[row * self.scored_count + column]
                plain.top.hits[plain.top.hit_count] = hit_of(score, some[row])
                plain.top.hit_count += 1
        return 0

    cdef int open_lists(self, SegmentSet segments, int segment) except -1:
        cdef const TermInfo* terms = self.terms + segment * self.term_count
        cdef const SegmentView* view = &segments.views[segment]
        return self.lists.open(view, segments.norms, terms, self.weights, self.term_count)

    cdef bint open_segment(self, SegmentSet segments, int segment, Budget budget) except -1:
        """Whether it has every required term."""
        cdef int i, term
        for i, term in enumerate(self.plan.required):
            self.required_terms[i] = self.terms[segment * self.term_count + term]
            self.required_weights[i] = self.weights[term]
            if not self.required_terms[i].list.count:
                return False
        self.open_lists(segments, segment)
        for term in self.plan.required:
            self.lists.lists[term].is_required = True
        ranges = self.plan.ranges_in(segments, segment, budget) if self.plan.ranges else ()
        self.conditions.open(&segments.views[segment], self.plan.conditions, ranges)
        return True

    cdef int run_segment(
        self, Evaluator plain, const SegmentView* view, const float* norms, bint ranks,
        bint gathers, Projections projections,
    ) except -1 nogil:
        cdef uint64_t total_before = plain.top.total, cost_before = cost_of(&plain.matches.work)
        cdef bint saw_all
        cdef int i
        for i in range(self.term_count):
            if not self.lists.lists[i].is_required:
                plain.planner.note_list(view, self.lists.lists[i].info, NULL, NULL)
        if not self.required_count or plain.planner.plan(
            plain.matches, view, norms, self.required_terms, self.required_weights,
            self.required_count, projections,
        ):
            saw_all = ranks and self.rank(plain, view.base)
            if gathers or (plain.top.counts_all and not saw_all):
                plain.top.total = total_before + self.visit_all(plain, gathers)
            if self.required_count:
                plain.planner.note_reads(plain.matches)
        if self.required_count:
            report(
                plain.planner,
                plain.matches,
                view,
                self.required_terms,
                cost_of(&plain.matches.work) - cost_before,
                plain.top.total - total_before,
                projections,
            )
        return 0

    cdef int start(self, Evaluator plain, bint is_pruning) except -1 nogil:
        self.next_id = 0
        self.alternatives.deadline = &plain.matches.deadline
        if self.required_count:
            plain.matches.start()
            return 0
        return self.alternatives.start(self.scored, self.scored_count, is_pruning)

    cdef int next(self, Evaluator plain, float floor) except -1 nogil:
        """Fills `ids` with candidates that pass the filters; 0 is the end."""
        cdef int i, found, count = 0
        while not count and not is_late(&plain.matches.deadline):
            if self.required_count:
                found = plain.matches.next(floor)
                memcpy(self.ids, plain.matches.ids, found * sizeof(uint32_t))
            elif self.scored_count:
                found = self.alternatives.next(floor)
                memcpy(self.ids, self.alternatives.ids, found * sizeof(uint32_t))
            else:
                found = min(self.lists.documents - self.next_id, <uint32_t>BATCH)
                for i in range(found):
                    self.ids[i] = self.next_id + i
                self.next_id += found
            if not found:
                return 0
            self.ids[found] = NO_DOCUMENT
            count = self.conditions.keep_filtered(self.ids, found)
        return count

    cdef bint rank(self, Evaluator plain, uint32_t base) except -1 nogil:
        """Offers the matches that may be hits. Returns whether those were all."""
        cdef uint32_t scored_ids[BATCH_ROOM]
        cdef const TermList* term
        cdef double to_come, best = 0, optional = 0
        cdef float floor, slack = 0
        cdef int i, place, count
        for i in range(self.scored_count):
            term = &self.lists.lists[self.scored[i]]
            best += term.best
            optional += term.best if self.required_count and not term.is_required else 0
            slack += term.weight * FLT_EPSILON * (4 * self.term_count + 32)  # As in top_k.pyx.
        self.start(plain, True)
        while self.scored_count or plain.top.total <= <uint64_t>plain.top.depth:
            floor = plain.top.floor(slack)
            count = self.next(plain, max(floor - optional, 0.0))
            if not count:
                return floor == 0
            memset(self.sums, 0, count * sizeof(double))
            to_come = best
            for i in range(self.scored_count):
                self.lists.add_scores(self.scored[i], self.ids, count, False, self.sums)
                to_come -= self.lists.lists[self.scored[i]].best
                count = keep_promising(self.ids, self.sums, count, to_come, floor)

            memcpy(scored_ids, self.ids, count * sizeof(uint32_t))
            count, place = self.conditions.keep_meeting(self.ids, count), 0
            plain.top.total += count
            for i in range(count):
                while scored_ids[place] != self.ids[i]:
                    place += 1
                plain.top.offer(hit_of(self.sums[place], base + self.ids[i]))
        return False

    cdef int64_t visit_all(self, Evaluator plain, bint gathers) except -1 nogil:
        cdef int64_t total = 0
        cdef int count
        self.start(plain, False)
        while count := self.next(plain, 0):
            count = self.conditions.keep_meeting(self.ids, count)
            total += count
            if gathers:
                append(&self.gathered, self.ids, count * sizeof(uint32_t))
        return total


cdef void add_work(Work* work, const Work* more) noexcept:
    work.blocks += more.blocks
    work.chunks += more.chunks
    work.postings += more.postings
    work.probes += more.probes
    work.words += more.words
    work.scores += more.scores
