"""The one executor. It picks the loop for a query, and hands the matches to collectors."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.base.machine cimport OVERWRITE
from searchnode.native.postings.cursor cimport BATCH, forget_spans
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentView, segment_of
from searchnode.native.search.collectors cimport Collector
from searchnode.native.search.matcher cimport is_implied
from searchnode.native.search.query cimport ROOT, is_led_by_required
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.search.context cimport relieve_if_full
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
        self.matcher = Matcher(self.lists)
        self.boolean_scorer = BooleanScorer(self.required, self.matcher)

    def __dealloc__(self):
        release(&self.hit_memory)
        release(&self.matches)
        release(&self.required_terms)
        release(&self.required_weights)

    cdef int64_t look_up(
        self, Query query, SegmentSet segments, bint collects, Budget budget
    ) except -1:
        memset(&self.context, 0, sizeof(Context))
        self.context.reader, self.segments = <void*>self.source.reader, segments
        self.context.deadline.at = NULL if budget is None else &budget.deadline
        self.context.relieve, self.context.owner = relieve, <void*>self
        self.context.max_held_bytes = held_bytes_a_term * (
            query.tree_term_count + query.word_count + 4
        )
        self.required.clause_count = self.lists.count = 0
        self.scored_segment = -1
        self.source.begin()
        self.postings = self.states.look_up(query, segments)
        if query.has_words and self.states.is_weighed:
            self.word_scorer = self.word_scorer or WordScorer(self.lists, self.matcher)
            self.word_scorer.words.weigh(self.states)
        if not (query.scored_count or query.required_count or query.has_words):
            return MATCHING_COST * segments.documents if collects or query.nodes.child else 0
        if collects or query.ranges is not None:
            return MATCHING_COST * self.postings
        if query.is_plain or query.has_words:
            return self.postings
        if is_implied(query, query.nodes, is_led_by_required(query)):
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
        if sort is not None:
            sort.is_for_one_segment = len(matches) == 1
        for collector in collectors if sort is None else (sort, *collectors):
            try:
                for segment, ids in matches.items():
                    if collector is sort and sort.needs_scores:
                        sort.scores = self.scores_of(segment, ids, budget)
                    collector.collect(
                        &self.segments.views[segment], ids, self.source.reader, budget
                    )
            except TimeoutError:
                pass  # The budget knows.
            if collector is sort:
                self.set_hits(sort.documents(), budget)
                self.top.total = self.top.total if sort.distinct is None else sort.group_count()
        return 0

    cdef int most_words(self, Budget budget) except -1:
        cdef int segment, most = 0, enough = self.states.query.needed_words - 1
        for segment in range(self.segments.count):
            if self.states.postings[segment] >= 0 and self.open_lists(segment, True, budget):
                self.word_scorer.needed = most + 1
                with nogil:
                    most = self.word_scorer.most_words(enough) or most
        return most

    cdef dict score_parts(self, uint32_t document, Budget budget):
        cdef Query query = self.states.query
        cdef const SegmentView* view = segment_of(self.segments, document)
        cdef uint32_t ids[OVERWRITE + 2]
        cdef double score
        cdef int term
        ids[0], ids[1] = document - view.base, NO_DOCUMENT
        self.score_ids(view - self.segments.views, ids, 1, budget)
        parts = self.word_scorer.parts() if query.has_words else {}
        for term in range(query.tree_term_count):
            if query.terms[term].is_scored:
                score = 0
                self.lists.add_scores(term, ids, 1, False, &score)
                parts[term] = score
        parts["_rank"] = 0 if view.ranks == NULL else view.ranks[ids[0]]
        return parts

    cdef void finish(self) noexcept:
        self.segments = self.states.segments = self.matcher.readers = None
        if self.word_scorer is not None:
            self.word_scorer.proximity.lexicon = self.word_scorer.proximity.kept_readers = None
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
        if not is_plain:
            if not self.open_lists(segment, True, budget):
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

    cdef bint open_lists(self, int segment, bint matches, Budget budget) except -1:
        """And the scorer on them. Unless it `matches`, it is only to score. Returns whether there
        was time."""
        cdef const SegmentView* view = &self.segments.views[segment]
        cdef const TermInfo* terms = row_of(self.states, segment)
        cdef Query query = self.states.query
        cdef bint has_phrase = query.nodes[<int>ROOT].has_phrase
        self.scored_segment = -1 if matches else segment
        self.lists.open(view, terms, self.states.weights, query.term_count, has_phrase)
        self.matcher.reset(query, view)
        if query.has_words:
            self.word_scorer.open(query, view, budget)
        else:
            self.boolean_scorer.prepare(self.states)
        try:
            if matches:
                self.matcher.open(view, budget)
        except TimeoutError:  # A column is not built yet.
            self.context.deadline.was_missed = True
            return False
        return True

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
        """Ranking prunes, so whoever wants every match may need a second pass."""
        cdef uint64_t total_before = self.top.total
        cdef bint saw_all = False, has_words = self.states.query.has_words
        cdef Buffer* matches = &self.matches if collects else NULL
        if ranks and is_plain:
            saw_all = self.and_scorer.rank(&self.top, base, counts_all or collects, matches)
        elif ranks and has_words:
            saw_all = self.word_scorer.rank(&self.top, base) and not collects
        elif ranks:
            saw_all = self.boolean_scorer.rank(&self.top, base) and not collects
        if (collects or counts_all) and not saw_all:
            self.matches.size = 0
            self.top.total = total_before + (
                self.required.visit_all(matches) if is_plain
                else self.word_scorer.visit_all(matches) if has_words
                else self.boolean_scorer.visit_all(matches)
            )
        return 0

    cdef int set_hits(self, list documents, Budget budget) except -1:
        """If the time ends, with the first of them."""
        cdef const SegmentView* view
        cdef const float* found
        cdef list ascending = sorted(documents)
        cdef Py_ssize_t i, count, done = 0
        cdef uint32_t* ids = <uint32_t*>scratch(&self.matches, 4 * len(documents))
        cdef dict scores = {}
        while done < len(ascending):
            view, count = segment_of(self.segments, ascending[done]), 0
            while done + count < len(ascending):
                if segment_of(self.segments, ascending[done + count]) != view:
                    break
                ids[count], count = <uint32_t>ascending[done + count] - view.base, count + 1
            scored = self.scores_of(view - self.segments.views, (<char*>ids)[:4 * count], budget)
            found = <const float*><const char*>scored
            for i in range(len(scored) // 4):
                scores[ascending[done + i]] = found[i]
            done += count
        for document in documents:
            if document not in scores:
                break
            self.top.hits[self.top.hit_count] = hit_of(scores[document], document)
            self.top.hit_count += 1
        return 0

    cdef bytes scores_of(self, int segment, bytes matches, Budget budget):
        """A float for each; or if the time ends, for the first."""
        cdef const uint32_t* ids = <const uint32_t*><const char*>matches
        cdef size_t i, count, done = 0, total = len(matches) // 4
        cdef bytearray memory = bytearray(4 * total)
        cdef float* scores = <float*><char*>memory
        cdef const double* sums
        while done < total and not (done and budget.is_overdue()):
            count = min(total - done, <size_t>BATCH)
            sums = self.score_ids(segment, ids + done, count, budget)
            for i in range(count):
                scores[done + i] = <float>sums[i]
            done += count
        return (<char*>scores)[:4 * done]

    cdef const double* score_ids(
        self, int segment, const uint32_t* ids, int count, Budget budget
    ) except NULL:
        cdef bint has_words = self.states.query.has_words
        cdef uint32_t* batch = &self.boolean_scorer.ids[0]
        if has_words:
            batch = &self.word_scorer.ids[0]
        if segment != self.scored_segment:
            self.open_lists(segment, False, budget)
        memcpy(batch, ids, count * sizeof(uint32_t))
        batch[count] = NO_DOCUMENT
        with nogil:
            relieve_if_full(&self.context)
            if has_words:
                self.word_scorer.score(count)
            else:
                self.boolean_scorer.score(count)
        return &self.word_scorer.sums[0] if has_words else &self.boolean_scorer.sums[0]
