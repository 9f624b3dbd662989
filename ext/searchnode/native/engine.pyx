"""A query's whole way, from its text to its hits, without Python code in between."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from searchnode.native.block_cache cimport BlockCache
from searchnode.native.buffer cimport bytes_of
from searchnode.native.costs cimport DOCUMENT_COST, QUERY_COST, cost_of
from searchnode.native.counters cimport PROJECTION, Counters, Figures, Level, is_sampled, observe
from searchnode.native.evaluator cimport Evaluator
from searchnode.native.logic cimport LogicEvaluator
from searchnode.native.machine cimport load_shared, nanoseconds
from searchnode.native.planner cimport Projections
from searchnode.native.query cimport may_have_syntax
from searchnode.native.result_cache cimport Answer, Cached, ResultCache
from searchnode.native.segments cimport SegmentSet
from searchnode.native.top_k cimport document_of

from functools import partial

import msgspec

from searchnode.errors import QueryError
from searchnode.native.planner import ProjectionGoneError
from searchnode.results import Result


cdef enum:
    DEEPEST_HIT = 10_000
    # For the cache an answer goes this many pages further, but by no more than MOST_SPARE_HITS.
    SPARE_PAGES = 2
    MOST_SPARE_HITS = 100
    # Queries that may look at more postings than the first release the GIL, which costs a
    # switch of threads if another waits. The second is a millisecond or two.
    LONGEST_WITH_GIL = 50_000
    LONGEST_IN_A_HURRY = 2_000_000
    MOST_HITS_IN_A_HURRY = 500

cdef object encode_json = msgspec.json.Encoder().encode

cdef struct Request:
    int start
    int end
    bint counts_all
    bint uses_caches
    bint is_in_a_hurry
    uint64_t started
    bint was_hit
    void* explanation  # a dict to fill, or NULL


cdef int whole_number(str name, object value) except -1:
    is_whole = type(value) is int or (type(value) is not bool and hasattr(value, "__index__"))
    if not is_whole or value < 0:
        raise QueryError(f"{name} is {value!r}; it must be a whole number, 0 or more.")
    return min(value, DEEPEST_HIT + 1)


cdef int read_request(Request* request, q, k, offset, fields, count, cache, extras) except -1:
    request.started = nanoseconds()
    if not isinstance(q, str):
        raise QueryError(f"q must be text, not {type(q).__name__}.")
    if fields is not None and not (
        isinstance(fields, (list, tuple)) and all([isinstance(name, str) for name in fields])
    ):
        raise QueryError("fields must be a list of field names.")
    request.start = whole_number("offset", offset)
    request.end = request.start + whole_number("k", k)
    if request.end > DEEPEST_HIT:
        raise QueryError(
            f"offset + k is {offset + k}; the limit is {DEEPEST_HIT}.", "page_too_deep"
        )
    request.counts_all = count or request.start == request.end
    request.counts_all |= extras is not None and len(extras.facets) > 0
    request.explanation = NULL
    request.uses_caches = cache
    request.is_in_a_hurry = request.was_hit = False
    return 0


cdef inline bint serves(Answer answer, const Request* request) noexcept:
    if answer.total <= <uint64_t>answer.depth:
        return True
    return (request.end <= answer.depth or request.start == request.end) and (
        answer.counts_all or not request.counts_all
    )


cdef inline bint is_total_exact(Answer answer, const Request* request) noexcept:
    """Depends on the request alone, not on how much more a cached answer happens to know."""
    return request.counts_all or answer.total <= <uint64_t>request.end


cdef inline uint64_t total_of(Answer answer, const Request* request) noexcept:
    return answer.total if is_total_exact(answer, request) else request.end + 1


cdef list hits_of(Answer answer, SegmentSet snapshot, const Request* request, fields, as_json):
    cdef int count = min(request.end, len(answer.content) // 8) - request.start
    if count <= 0:
        return []
    cdef const uint64_t* hits = <const uint64_t*><const char*>answer.content
    return snapshot.hit_objects(hits + request.start, count, fields, as_json)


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

    def watch(self, commit_memory, uint64_t commits_seen, double seconds):
        self.commits = &self.commits_seen
        self.commit_memory = commit_memory
        if commit_memory is not None:
            self.commits = <const uint64_t*>bytes_of(commit_memory).data
        self.commits_seen = commits_seen
        self.next_refresh = nanoseconds() + <uint64_t>(seconds * 1e9)

    def freshen(self):
        self.freshen_at(nanoseconds())

    def search(self, q, k, offset, fields, count, cache, extras):
        cdef Request request
        read_request(&request, q, k, offset, fields, count, cache, extras)
        return self.result(q, &request, fields, extras, False)

    def respond(self, q, k, offset, fields, count, cache, extras, bint is_in_a_hurry):
        """The body of the HTTP response, and whether the result cache had it.

        In a hurry it returns None rather than take more than a millisecond or two.
        """
        cdef Request request
        read_request(&request, q, k, offset, fields, count, cache, extras)
        cdef bint is_annotated = extras is not None and (extras.snippets or extras.explain)
        if is_in_a_hurry and (is_annotated or request.end - request.start > MOST_HITS_IN_A_HURRY):
            return None
        request.is_in_a_hurry = is_in_a_hurry
        if is_annotated or (extras is not None and extras.facets):
            result = self.result(q, &request, fields, extras, True)
            return None if result is None else (encode_json(result), request.was_hit)

        cdef Evaluator evaluator = self.start(q, &request, extras)
        cdef SegmentSet snapshot = self.snapshot
        cdef Answer answer = self.answer(evaluator, snapshot, &request)
        if answer is None:
            return None
        cdef bytes page
        if request.was_hit:
            page = self.remembered_page(answer, snapshot, &request, fields)
        else:
            page = render(answer, snapshot, &request, fields)
        took = encode_json(self.finish(&request) // 100 / 1e4)
        return b"".join((page, took, b"}")), request.was_hit

    cdef object result(self, q, Request* request, fields, extras, bint as_json):
        explanation = None
        if extras is not None and extras.explain:
            explanation = {"cache": "result", "blocks_read": 0, "postings_decoded": 0, "lists": []}
            request.explanation = <void*>explanation
        cdef Evaluator evaluator = self.start(q, request, extras)
        cdef SegmentSet snapshot = self.snapshot
        cdef Answer answer = self.answer(evaluator, snapshot, request)
        if answer is None:
            return None
        hits = hits_of(answer, snapshot, request, fields, as_json)
        result = Result(hits, total_of(answer, request), is_total_exact(answer, request), 0.0)
        if answer.facets is not None:
            result.facets = msgspec.json.decode(answer.facets)
        if extras is not None and (extras.snippets or extras.explain):
            result.explain = explanation
            page = answer.content[8 * request.start:8 * (request.start + len(hits))]
            scores = partial(term_scores, self.blocks, snapshot, page)
            self.annotate(result, snapshot, q, extras, scores)
        result.took_ms = self.finish(request) / 1e6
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

    cdef Evaluator start(self, q, const Request* request, extras):
        """Reads the query for the snapshot that is `self.snapshot` on return."""
        cdef Evaluator evaluator
        cdef SegmentSet snapshot = None
        cdef str text = q if type(q) is str else str.__str__(q)
        cdef bint may_be_plain = not may_have_syntax(text) and extras is None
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
            evaluator.plan = None if may_be_plain else self.plan(snapshot, text, extras)
            if evaluator.plan is None:
                evaluator.query.parse(text, snapshot.tokenizer)
            else:
                evaluator.plan_key = evaluator.plan.key()
        return evaluator

    cdef uint64_t finish(self, const Request* request) noexcept:
        cdef uint64_t elapsed = nanoseconds() - request.started
        observe(&self.figures.query, elapsed)
        return elapsed

    cdef Answer answer(self, Evaluator evaluator, SegmentSet snapshot, Request* request):
        """Gives the evaluator back. After an error it is dropped instead."""
        cdef Answer answer
        cdef int page_size = request.end - request.start
        if request.uses_caches and self.results.policy.capacity:
            answer = self.cached_answer(evaluator, snapshot, request)
        else:
            answer = self.evaluate(evaluator, snapshot, request, request.end if page_size else 0)
        self.idle_evaluators.append(evaluator)
        return answer

    cdef Answer cached_answer(self, Evaluator evaluator, SegmentSet snapshot, Request* request):
        cdef Level* level = self.results.level
        cdef uint64_t started = nanoseconds() if is_sampled(level) else 0
        cdef bytes key = evaluator.query.key() if evaluator.plan is None else evaluator.plan_key
        cdef Answer known = <Answer>self.results.get(key)
        if started:
            observe(&level.lookup, nanoseconds() - started)
        if known is not None and serves(known, request):
            level.hits += 1
            request.was_hit = True
            return known

        cdef int page_size = request.end - request.start
        cdef int depth = request.end + min(SPARE_PAGES * page_size, <int>MOST_SPARE_HITS)
        depth = max(depth if page_size else 0, 0 if known is None else known.depth)
        cdef Answer answer = self.evaluate(evaluator, snapshot, request, depth)
        if answer is None:
            return None
        level.misses += 1
        if known is not None and known.counts_all:
            answer.total, answer.counts_all = known.total, True
        if snapshot is self.snapshot:
            answer.key = key
            started = nanoseconds() if started else 0
            if self.results.put(answer):
                level.writes += 1
            else:
                level.rejections += 1
            if started:
                observe(&level.fill, nanoseconds() - started)
        return answer

    cdef Answer evaluate(
        self, Evaluator evaluator, SegmentSet snapshot, Request* request, int depth
    ):
        cdef int64_t postings = look_up(evaluator, snapshot)
        if request.is_in_a_hurry and postings > LONGEST_IN_A_HURRY:
            return None
        cdef Level* level = &self.figures.levels[<int>PROJECTION]
        cdef Projections projections = self.projections if request.uses_caches else None
        evaluator.planner.times_lookups = level.lookup.nanoseconds == 0 or is_sampled(level)
        evaluator.planner.notes = None if request.explanation == NULL else []
        try:
            facets = run(evaluator, snapshot, postings, depth, request.counts_all, projections)
        except ProjectionGoneError:
            facets = run(evaluator, snapshot, postings, depth, request.counts_all, None)

        self.figures.postings_decoded += evaluator.matches.work.postings
        self.figures.list_bytes += evaluator.planner.list_bytes
        if request.explanation != NULL:
            (<dict>request.explanation).update(
                cache="projection" if evaluator.planner.projections_used else None,
                blocks_read=evaluator.matches.work.blocks,
                postings_decoded=evaluator.matches.work.postings,
                lists=evaluator.planner.notes,
            )
        cdef int terms = evaluator.query.count
        if evaluator.plan is not None:
            terms = len(evaluator.plan.required)
        if self.counts_projections and request.uses_caches and terms > 1:
            level.hits += evaluator.planner.projections_used != 0
            level.misses += evaluator.planner.projections_used == 0
        if evaluator.planner.lookup_nanoseconds:
            observe(&level.lookup, evaluator.planner.lookup_nanoseconds)

        cdef Answer answer = Answer.__new__(Answer)
        answer.content = (<char*>evaluator.top.hits)[:8 * evaluator.top.hit_count]
        answer.cost = QUERY_COST + cost_of(&evaluator.matches.work)
        answer.facets = facets
        answer.depth = depth
        answer.total = evaluator.top.total
        answer.counts_all = request.counts_all
        return answer

    cdef bytes remembered_page(self, Answer answer, SegmentSet snapshot, Request* request, fields):
        """Most queries never come again, so a page is kept only from its second request on."""
        cdef int[3] numbers = [request.start, request.end, request.counts_all]
        # No answer's key holds a zero byte.
        cdef bytes key = answer.key + b"\0" + (<char*>numbers)[:sizeof(numbers)]
        if fields is not None:
            key += ascii(fields).encode()
        cdef Cached page = self.results.get(key)
        if page is None:
            page = Cached.__new__(Cached)
            page.key = key
            page.content = render(answer, snapshot, request, fields)
            page.cost = DOCUMENT_COST * (request.end - request.start)
            if snapshot is self.snapshot:
                self.results.put(page)
        return page.content


cdef int64_t look_up(Evaluator evaluator, SegmentSet snapshot) except -1:
    if evaluator.plan is None:
        return evaluator.look_up(snapshot)
    evaluator.logic = evaluator.logic or LogicEvaluator(evaluator.cache)
    return (<LogicEvaluator>evaluator.logic).look_up(snapshot, evaluator.plan)


cdef object run(
    Evaluator evaluator, SegmentSet snapshot, int64_t postings, int depth, bint counts_all,
    Projections projections,
):
    """Returns the facets."""
    if evaluator.plan is not None:
        return (<LogicEvaluator>evaluator.logic).run(
            evaluator, snapshot, depth, counts_all, projections
        )
    if postings <= LONGEST_WITH_GIL:
        evaluator.run(snapshot, depth, counts_all, projections)
        return None
    with nogil:
        evaluator.run(snapshot, depth, counts_all, projections)
    return None


def term_scores(BlockCache blocks, SegmentSet snapshot, bytes page, plan):
    cdef const uint64_t* hits = <const uint64_t*><const char*>page
    cdef LogicEvaluator logic = LogicEvaluator(blocks)
    logic.look_up(snapshot, plan)
    return logic.term_scores(snapshot, [document_of(hits[i]) for i in range(len(page) // 8)])


cdef bytes render(Answer answer, SegmentSet snapshot, const Request* request, fields):
    """A response up to the value of `took_ms`."""
    hits = hits_of(answer, snapshot, request, fields, True)
    cdef bytes body = encode_json(
        Result(hits, total_of(answer, request), is_total_exact(answer, request), 0)
    )
    return body[:len(body) - len(b"0}")]
