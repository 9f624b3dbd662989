"""The one executor. It picks the loop for a query, and hands the matches to collectors."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.postings.cursor cimport BATCH_ROOM, forget_spans
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentView, segment_of
from searchnode.native.search.collectors cimport Collector
from searchnode.native.search.matcher cimport is_implied
from searchnode.native.search.query cimport ROOT, is_led_by_required
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.search.term_states cimport missing_spans, row_of
from searchnode.native.search.top_k cimport hit_of, sort_hits
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.store.pages cimport PageReader


cdef enum:
    # A plain AND over more postings releases the GIL, which costs a switch if a thread waits.
    MAX_POSTINGS_WITH_GIL = 50_000
    # With fewer, it is done too soon to be worth reading the clock.
    MIN_POSTINGS_WITH_DEADLINE = 4096
    # Reading positions or columns, against probing a list.
    MATCHING_COST = 16

# What a query may hold of lists that the cache has not taken, for each term and four more.
cdef size_t held_bytes_a_term = 128 << 10


def set_held_bytes(size_t size):
    """For tests. Returns what it was."""
    global held_bytes_a_term
    former, held_bytes_a_term = held_bytes_a_term, size
    return former


cdef void relieve(void* owner) noexcept nogil:
    cdef int i
    for i in range((<Executor>owner).required.clause_count):
        forget_spans(&(<Executor>owner).required.clauses[i].cursor)
    for i in range((<Executor>owner).lists.count):
        if (<Executor>owner).lists.lists[i].is_present:
            forget_spans(&(<Executor>owner).lists.lists[i].cursor)
    (<PageReader>(<Executor>owner).context.reader).let_go_of_uncached()


@cython.final
cdef class Executor:
    def __init__(self, ListSource source not None):
        self.source, self.required, self.lists = source, Conjunction(), TermLists()
        self.states = TermStates(source, self.required)
        self.required.context = self.lists.context = &self.context
        self.and_scorer = AndScorer(self.required)
        self.boolean_scorer = BooleanScorer(self.required, self.lists)

    def __dealloc__(self):
        release(&self.hit_memory)
        release(&self.matches)
        release(&self.required_terms)
        release(&self.required_weights)
        release(&self.score_memory)

    cdef int64_t look_up(
        self, Query query, SegmentSet segments, bint collects, Budget budget
    ) except -1:
        memset(&self.context, 0, sizeof(Context))
        self.context.reader, self.segments = <void*>self.source.reader, segments
        self.context.deadline.at = NULL if budget is None else &budget.deadline
        self.context.relieve, self.context.owner = relieve, <void*>self
        self.context.max_held_bytes = held_bytes_a_term * (query.term_count + 4)
        self.required.clause_count = self.lists.count = 0
        self.source.begin()
        self.postings = self.states.look_up(query, segments)
        if collects or query.ranges is not None:
            return MATCHING_COST * (self.postings if query.term_count else segments.documents)
        if query.is_plain or is_implied(query, query.nodes, is_led_by_required(query)):
            return self.postings
        return MATCHING_COST * self.postings

    cdef int run(
        self, int depth, bint counts_all, SortCollector sort, tuple collectors, Budget budget
    ) except -1:
        cdef bint ranks = depth and sort is None, collects = sort is not None or len(collectors)
        cdef Collector collector
        cdef int segment
        if self.postings < MIN_POSTINGS_WITH_DEADLINE and self.states.query.is_plain:
            self.context.deadline.at = NULL
        self.top = TopK(depth, <uint64_t*>scratch(&self.hit_memory, 8 * depth), 0, 0)
        matches = {} if collects else None
        for segment in range(self.segments.count):
            if self.states.postings[segment] < 0 or self.context.deadline.was_missed:
                continue
            if ids := self.run_segment(segment, ranks, counts_all, collects, budget):
                matches[segment] = ids
        sort_hits(&self.top)
        for collector in collectors if sort is None else (sort, *collectors):
            try:
                for segment, ids in matches.items():
                    collector.collect(
                        &self.segments.views[segment], ids, self.source.reader, budget
                    )
            except TimeoutError:
                pass  # The budget knows.
            if collector is sort:
                self.set_hits(sort.documents(), budget)
        return 0

    cdef void finish(self) noexcept:
        self.segments = self.states.segments = self.boolean_scorer.matcher.readers = None
        self.source.end()
        self.source.reader.finish()
        if self.matches.capacity:
            release(&self.matches)

    cdef bytes run_segment(
        self, int segment, bint ranks, bint counts_all, bint collects, Budget budget
    ):
        """With `collects`, returns its matches."""
        cdef Query query = self.states.query
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef bint is_plain = query.is_plain, is_led = is_plain or is_led_by_required(query)
        cdef TermList* term
        cdef int i
        self.required.clause_count = self.lists.count = 0
        self.source.substitute(view, row_of(self.states, segment), query.term_count)
        if collects or not is_plain:
            self.open_lists(segment)
            self.boolean_scorer.prepare(self.states)
            try:
                self.boolean_scorer.matcher.open(query, view, budget)
            except TimeoutError:  # A column is not built yet.
                self.context.deadline.was_missed = True
                return None
            for i in range(query.term_count):
                term = &self.lists.lists[i]
                term.is_required = is_led and query.terms[i].is_required
                if not term.is_required:
                    self.source.note(view, term.info, &term.info.list, NULL)

        self.matches.size = 0
        if not is_led or self.open_required(segment):
            if is_plain and self.states.postings[segment] <= MAX_POSTINGS_WITH_GIL:
                self.score(is_plain, view.base, ranks, counts_all, collects)
            else:
                with nogil:
                    self.score(is_plain, view.base, ranks, counts_all, collects)
            if is_led:
                self.source.note_reads(self.required)
        return self.matches.data[:self.matches.size] if self.matches.size else None

    cdef int open_lists(self, int segment) except -1:
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef const TermInfo* terms = row_of(self.states, segment)
        cdef Query query = self.states.query
        cdef bint has_phrase = query.nodes[<int>ROOT].has_phrase
        return self.lists.open(view, terms, self.states.weights, query.term_count, has_phrase)

    cdef bint open_required(self, int segment) except -1:
        cdef Query query = self.states.query
        cdef const TermInfo* terms = row_of(self.states, segment)
        cdef const float* weights = self.states.weights
        cdef int i
        if query.required_count < query.term_count:
            self.required_terms.size = self.required_weights.size = 0
            for i in range(query.term_count):
                if query.terms[i].is_required:
                    append(&self.required_terms, &terms[i], sizeof(TermInfo))
                    append(&self.required_weights, &weights[i], sizeof(float))
            terms, weights = <TermInfo*>self.required_terms.data, <float*>self.required_weights.data
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef int count = query.required_count
        if not self.source.open_conjunction(self.required, view, terms, weights, count):
            return False
        cdef const ListInfo* list
        for i in range(count if count > 2 and self.source.reader.is_direct else 0):
            list = &self.required.clauses[i].cursor.list
            if list.source == NULL and list.held_spans == NULL and list.parts == NULL:
                self.required.clauses[i].needs_disk = 0 < missing_spans(
                    list, (<Lexicon>view.lexicon).lists, self.source.reader
                )
        return True

    cdef int score(
        self, bint is_plain, uint32_t base, bint ranks, bint counts_all, bint collects
    ) except -1 nogil:
        """Ranking prunes, so whoever wants every match takes a second pass."""
        cdef uint64_t total_before = self.top.total
        cdef bint saw_all = False
        if ranks and is_plain:
            saw_all = self.and_scorer.rank(&self.top, base, counts_all and not collects)
        elif ranks:
            saw_all = self.boolean_scorer.rank(&self.top, base)
        if collects:
            self.top.total = total_before + self.boolean_scorer.visit_all(&self.matches)
        elif counts_all and not saw_all:
            self.top.total = total_before + (
                self.required.count_all() if is_plain else self.boolean_scorer.visit_all(NULL)
            )
        return 0

    cdef int set_hits(self, list documents, Budget budget) except -1:
        cdef const float* scores
        cdef double score
        cdef int row, column, columns = self.states.query.scored_count
        for start in range(0, len(documents), SCORED_AT_ONCE):
            if start and budget.is_overdue():
                break
            some = documents[start:start + SCORED_AT_ONCE]
            scores = self.term_scores(some)
            for row in range(len(some)):
                score = 0
                for column in range(columns):
                    score += scores[row * columns + column]
                self.top.hits[self.top.hit_count] = hit_of(score, some[row])
                self.top.hit_count += 1
        return 0

    cdef const float* term_scores(self, list documents) except NULL:
        cdef Query query = self.states.query
        cdef const SegmentView* view
        cdef uint32_t ids[BATCH_ROOM]
        cdef double sums[SCORED_AT_ONCE]
        cdef int rows[SCORED_AT_ONCE]
        cdef int i, term, column, count, done = 0, columns = query.scored_count
        cdef float* scores = <float*>scratch(&self.score_memory, 4 * len(documents) * columns)
        cdef list order = sorted(range(len(documents)), key=documents.__getitem__)
        while done < len(order):
            view, count, column = segment_of(self.segments, documents[order[done]]), 0, 0
            for row in order[done:]:
                if documents[row] - view.base >= view.documents:
                    break
                rows[count], ids[count] = row, documents[row] - view.base
                count += 1
            ids[count], done = NO_DOCUMENT, done + count
            self.open_lists(view - self.segments.views)
            with nogil:
                for term in range(query.term_count):
                    if query.terms[term].is_scored:
                        memset(sums, 0, count * sizeof(double))
                        self.lists.add_scores(term, ids, count, False, sums)
                        for i in range(count):
                            scores[rows[i] * columns + column] = <float>sums[i]
                        column += 1
        return scores
