"""A query's whole way, from its text to its hits, without Python code in between."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from searchnode.native.engine.answers cimport evaluate, key_of, look_up, read_query, shelved
from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.cache.cost_model cimport DOCUMENT_COST
from searchnode.native.base.counters cimport (
    PROJECTION,
    SAMPLE_EVERY,
    Counters,
    Figures,
    Level,
    Tally,
    add_tally,
    is_sampled,
    observe,
)
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.base.machine cimport load_shared, nanoseconds
from searchnode.native.cache.list_chooser cimport Planner
from searchnode.native.cache.projections cimport Projections
from searchnode.native.store.records cimport slice_of
from searchnode.native.engine.request cimport (
    Request,
    depth_of,
    page_key,
    read_request,
    render,
    result_of,
    serves,
)
from searchnode.native.cache.result_cache cimport Answer, Cached, ResultCache
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.cache.static_cache cimport Item, value_of
from searchnode.native.search.top_k cimport document_of

from functools import partial

import msgspec

from searchnode.native.engine.answers import term_scores
from searchnode.results import encode_in_parts


cdef enum:
    # For the cache an answer goes this many pages further, but by no more than MAX_SPARE_HITS.
    SPARE_PAGES = 2
    MAX_SPARE_HITS = 100
    # Each of these takes a millisecond or two. The first counts postings that may be looked at.
    LONGEST_IN_A_HURRY = 2_000_000
    MAX_HITS_IN_A_HURRY = 500
    LONGEST_TEXT_IN_A_HURRY = 1000
    MAX_FIELDS_IN_A_HURRY = 100
    # A larger response is never copied whole, which would hold the GIL and double its memory.
    LARGEST_IN_ONE_PIECE = 4 << 20

# Estimates can be wrong, as for a phrase in long documents. Then the clock ends the hurry.
cdef double SECONDS_IN_A_HURRY = 0.02

cdef object encode_json = msgspec.json.Encoder().encode


@cython.final
cdef class Engine:
    """Safe to share between threads.

    It calls `refresh()` before a query if a commit was announced, a cache is to be emptied, the
    board has changed or the time set by `watch` is up. For what is more than plain words it calls
    `plan` and `annotate`: see query/planning.py and query/annotations.py.
    """

    cdef readonly SegmentSet snapshot
    cdef public Projections projections  # or None
    cdef public bint counts_projections
    cdef public double deadline  # seconds for a query; 0 is no limit
    # Where planned items are counted. NULL for a kind that the plan, if there is one, lacks.
    cdef Level* planned_scores
    cdef Level* planned_pairs
    cdef Level* planned_lists
    cdef Level* planned_documents
    cdef uint64_t evaluations
    cdef object refresh, plan, annotate
    cdef ResultCache results
    cdef BlockCache blocks
    cdef Counters counters
    cdef Figures* figures
    cdef list idle_evaluators

    cdef object commit_memory
    cdef const uint64_t* commits
    cdef uint64_t commits_seen, next_refresh

    def __init__(
        self, ResultCache results not None, BlockCache blocks not None, Counters counters not None,
        refresh, plan, annotate,
    ):
        self.plan = plan
        self.annotate = annotate
        self.results = results
        self.blocks = blocks
        self.counters = counters
        self.figures = counters.figures
        self.refresh = refresh
        self.idle_evaluators = []
        self.commits = &self.commits_seen

    def set_snapshot(self, SegmentSet snapshot):
        """None closes the engine, whose `refresh` must raise from then on."""
        former = self.snapshot  # Freeing it may run Python code, so that comes last.
        self.snapshot = snapshot
        self.results.clear()
        self.next_refresh = 0
        del former

    def use_planned(self, levels):
        for name in levels:
            level = self.counters.level_named(name)
            if name == "score":
                self.planned_scores = level
            if name in ("intersection", "integrated"):
                self.planned_pairs = level
            if name in ("list", "integrated"):
                self.planned_lists = level
            if name == "document":
                self.planned_documents = level

    def watch(self, commit_memory, uint64_t commits_seen, double seconds):
        self.commits = &self.commits_seen
        self.commit_memory = commit_memory
        if commit_memory is not None:
            self.commits = <const uint64_t*>bytes_of(commit_memory).data
        self.commits_seen = commits_seen
        self.next_refresh = nanoseconds() + <uint64_t>(seconds * 1e9)

    def freshen(self):
        self.freshen_at(nanoseconds())

    def search(
        self, q, k, offset, fields, count, cache, extras, bint as_json=False, Budget budget=None
    ):
        """Without a budget, it has `deadline` seconds from now."""
        cdef Request request
        budget = read_request(
            &request, q, k, offset, fields, count, cache, extras, budget, self.deadline
        )
        return self.result(q, &request, fields, extras, as_json)

    def respond(
        self, q, k, offset, fields, count, cache, extras, bint is_in_a_hurry, Budget budget=None
    ):
        """The HTTP response's body, as a list if it is large; and whether the result cache had it.

        In a hurry it returns None rather than take more than a millisecond or two.
        """
        cdef Request request
        cdef double seconds = self.deadline
        cdef bint is_annotated = extras is not None and (extras.snippets or extras.explain)
        if is_in_a_hurry:
            if is_annotated or len(q) > LONGEST_TEXT_IN_A_HURRY:
                return None
            if fields is not None and len(fields) > MAX_FIELDS_IN_A_HURRY:
                return None
            seconds = min(seconds, SECONDS_IN_A_HURRY) if seconds else SECONDS_IN_A_HURRY
        budget = read_request(&request, q, k, offset, fields, count, cache, extras, budget, seconds)
        if is_in_a_hurry:
            if request.end - request.start > MAX_HITS_IN_A_HURRY:
                return None
            request.is_in_a_hurry, budget.grace = True, 0
        cdef uint64_t taken_before = budget.bytes_taken
        if is_annotated:
            result = self.result(q, &request, fields, extras, True)
            return encode(result, budget.bytes_taken - taken_before), request.was_hit

        cdef Evaluator evaluator = self.start(q, &request, extras)
        cdef SegmentSet snapshot = self.snapshot
        cdef Answer answer = self.answer(evaluator, snapshot, &request)
        if answer is None:
            return None
        # Most queries never come again, so a page is kept only from its second request on.
        cdef bytes key = None, page = None
        if request.was_hit and answer.facets is None:
            key = page_key(answer, &request, fields)
            page = self.known_page(key, snapshot)
        if page is None:
            if (result := result_of(answer, snapshot, &request, fields, True)) is None:
                return None
            size = budget.bytes_taken - taken_before
            if result.partial or answer.facets is not None or size > LARGEST_IN_ONE_PIECE:
                result.took_ms = self.finish(&request, result.partial) / 1e6
                return encode(result, size), request.was_hit
            page = render(result)
            if key is not None and snapshot is self.snapshot:
                self.keep_page(key, page, request.end - request.start)
        took = encode_json(self.finish(&request, False) // 100 / 1e4)
        return b"".join((page, took, b"}")), request.was_hit

    cdef object result(self, q, Request* request, fields, extras, bint as_json):
        explanation = None
        if extras is not None and extras.explain:
            explanation = {"cache": "result", "blocks_read": 0, "postings_decoded": 0, "lists": []}
            request.explanation = <void*>explanation
        cdef Evaluator evaluator = self.start(q, request, extras)
        cdef SegmentSet snapshot = self.snapshot
        cdef Answer answer = self.answer(evaluator, snapshot, request)
        cdef const uint64_t* hits = <const uint64_t*><const char*>answer.content
        result = result_of(answer, snapshot, request, fields, as_json)
        if extras is not None and (extras.snippets or extras.explain):
            result.explain = explanation
            page = [document_of(hits[request.start + i]) for i in range(len(result.hits))]
            scores = partial(term_scores, self.blocks, snapshot, page)
            self.annotate(
                result, snapshot, q, extras, fields, scores, <Budget>request.budget, as_json
            )
        result.took_ms = self.finish(request, result.partial) / 1e6
        return result

    cdef int freshen_at(self, uint64_t now) except -1:
        if (
            load_shared(self.commits) != self.commits_seen
            or now >= self.next_refresh
            or load_shared(&self.figures.is_asked_to_clear)
            or (self.projections is not None and self.projections.board.header.is_retired)
        ):
            self.refresh()
        return 0

    cdef Evaluator start(self, q, Request* request, extras):
        """Reads the query for the snapshot that is `self.snapshot` on return."""
        cdef Evaluator evaluator
        cdef SegmentSet snapshot = None
        request.planned_documents = self.planned_documents
        if self.idle_evaluators:
            evaluator = self.idle_evaluators.pop()
        else:
            evaluator = Evaluator(self.blocks)
        self.freshen_at(request.started)
        # Reading may run Python code, during which another thread may see a commit.
        while snapshot is None or snapshot is not self.snapshot:
            if self.snapshot is None:
                self.refresh()
            snapshot = self.snapshot
            read_query(evaluator, snapshot, q, extras, self.plan)
        return evaluator

    cdef uint64_t finish(self, const Request* request, bint is_partial) noexcept:
        self.figures.partial_answers += is_partial
        cdef uint64_t elapsed = nanoseconds() - request.started
        observe(&self.figures.query, elapsed)
        return elapsed

    cdef Answer answer(self, Evaluator evaluator, SegmentSet snapshot, Request* request):
        """Gives the evaluator back. After an error it is dropped instead."""
        cdef Answer answer
        if request.uses_caches and (self.results.policy.capacity or snapshot.answers is not None):
            answer = self.cached_answer(evaluator, snapshot, request)
        else:
            answer = self.new_answer(evaluator, snapshot, request, depth_of(request))
        self.idle_evaluators.append(evaluator)
        return answer

    cdef Answer cached_answer(self, Evaluator evaluator, SegmentSet snapshot, Request* request):
        cdef Level* level = self.results.level
        cdef uint64_t started = nanoseconds() if is_sampled(level) else 0
        cdef bytes key = key_of(evaluator)
        cdef Answer known = <Answer>self.results.get(key)
        if started:
            observe(&level.lookup, nanoseconds() - started)
        if known is not None and serves(known, request):
            level.hits += 1
            request.was_hit = True
            return known
        cdef Answer answer = self.planned_answer(key, snapshot, request)
        if answer is not None:
            request.was_hit = True
            return answer

        cdef int depth = depth_of(request)
        if depth and self.results.policy.capacity:
            depth += min(SPARE_PAGES * (request.end - request.start), <int>MAX_SPARE_HITS)
        depth = max(depth, 0 if known is None else known.depth)
        answer = self.new_answer(evaluator, snapshot, request, depth)
        if answer is None:
            return None
        level.misses += 1
        if self.planned_scores != NULL:
            self.planned_scores.misses += 1
        if answer.is_partial or snapshot is not self.snapshot:
            return answer
        if known is not None and known.counts_all:
            answer.total, answer.counts_all = known.total, True
        answer.key = key
        started = nanoseconds() if started else 0
        if self.results.put(answer):
            level.writes += 1
        else:
            level.rejections += 1
        if started:
            observe(&level.fill, nanoseconds() - started)
        return answer

    cdef Answer planned_answer(self, bytes key, SegmentSet snapshot, const Request* request):
        if snapshot.answers is None:
            return None
        cdef Level* scores = self.planned_scores
        cdef uint64_t started = nanoseconds() if scores != NULL and is_sampled(scores) else 0
        cdef bint is_result
        cdef Answer answer = shelved(snapshot.answers, key, &is_result)
        if started:
            observe(&scores.lookup, nanoseconds() - started)
        if answer is None or not serves(answer, request):
            return None
        if is_result or scores == NULL:
            self.results.level.hits += 1
        else:
            self.results.level.misses += 1
            scores.hits += 1
        return answer

    cdef Answer new_answer(
        self, Evaluator evaluator, SegmentSet snapshot, Request* request, int depth
    ):
        cdef int64_t postings = look_up(evaluator, snapshot)
        if request.is_in_a_hurry and postings > LONGEST_IN_A_HURRY:
            return None
        cdef Planner planner = evaluator.planner
        cdef Level* level = &self.figures.levels[<int>PROJECTION]
        self.evaluations += 1
        planner.times_lookups = self.evaluations % SAMPLE_EVERY == 0 or (
            self.counts_projections and not level.lookup.nanoseconds
        )
        planner.uses_planned_lists = self.planned_lists != NULL
        planner.uses_planned_pairs = self.planned_pairs != NULL and request.uses_caches
        planner.notes = None if request.explanation == NULL else []
        cdef Projections projections = self.projections if request.uses_caches else None
        cdef Answer answer = evaluate(
            evaluator, snapshot, postings, depth, request.counts_all, projections,
            <Budget>request.budget,
        )
        if request.is_in_a_hurry and answer.is_partial:
            return None
        self.count_work(evaluator, request)
        return answer

    cdef int count_work(self, Evaluator evaluator, const Request* request) except -1:
        cdef Planner planner = evaluator.planner
        self.figures.postings_decoded += evaluator.matches.work.postings
        self.figures.list_bytes += planner.list_bytes
        if request.explanation != NULL:
            (<dict>request.explanation).update(
                cache="projection" if planner.projections_used else None,
                blocks_read=evaluator.matches.work.blocks,
                postings_decoded=evaluator.matches.work.postings,
                lists=planner.notes,
            )
        cdef int terms = evaluator.query.count
        if evaluator.plan is not None:
            terms = len(evaluator.plan.required)
        cdef bint is_hit = planner.projections_used != 0
        if self.counts_projections and request.uses_caches and terms > 1:
            add_tally(
                &self.figures.levels[<int>PROJECTION],
                Tally(is_hit, not is_hit, planner.lookup_nanoseconds),
            )
        if self.planned_lists != NULL:
            add_tally(self.planned_lists, planner.planned_lists)
        if self.planned_pairs == self.planned_lists:
            # Of the integrated cache, only a list that must be read elsewhere is a miss.
            planner.planned_pairs.misses = 0
        if self.planned_pairs != NULL:
            add_tally(self.planned_pairs, planner.planned_pairs)
        return 0

    cdef bytes known_page(self, bytes key, SegmentSet snapshot):
        cdef const Item* planned
        if snapshot.answers is not None:
            planned = snapshot.answers.find(slice_of(key))
            if planned != NULL:
                return value_of(planned)[:planned.size]
        cdef Cached page = self.results.get(key)
        return None if page is None else page.content

    cdef int keep_page(self, bytes key, bytes content, int hits) except -1:
        cdef Cached page = Cached.__new__(Cached)
        page.key, page.content, page.cost = key, content, DOCUMENT_COST * hits
        self.results.put(page)
        return 0


cdef object encode(result, uint64_t size):
    return encode_in_parts(result) if size > LARGEST_IN_ONE_PIECE else encode_json(result)
