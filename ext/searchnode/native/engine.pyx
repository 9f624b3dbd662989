"""A query's whole way, from its text to its hits, without Python code in between."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from searchnode.native.block_cache cimport BlockCache
from searchnode.native.buffer cimport bytes_of
from searchnode.native.costs cimport DOCUMENT_COST, QUERY_COST, cost_of
from searchnode.native.counters cimport PROJECTION, Counters, Figures, Level, is_sampled, observe
from searchnode.native.evaluator cimport Evaluator
from searchnode.native.machine cimport load_shared, nanoseconds
from searchnode.native.planner cimport Projections
from searchnode.native.result_cache cimport Answer, Cached, ResultCache
from searchnode.native.segments cimport SegmentSet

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


cdef int whole_number(str name, object value) except -1:
    is_whole = type(value) is int or (type(value) is not bool and hasattr(value, "__index__"))
    if not is_whole or value < 0:
        raise QueryError(f"{name} is {value!r}; it must be a whole number, 0 or more.")
    return min(value, DEEPEST_HIT + 1)


cdef int read_request(Request* request, q, k, offset, fields, count, cache) except -1:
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
    board has changed or the time set by `watch` is up.
    """

    cdef readonly SegmentSet snapshot
    cdef public Projections projections  # or None
    cdef public bint counts_projections
    cdef object tokenizer, refresh
    cdef ResultCache results
    cdef BlockCache blocks
    cdef Counters counters
    cdef Figures* figures
    cdef list idle_evaluators

    cdef object commit_memory
    cdef const uint64_t* commits
    cdef uint64_t commits_seen, next_refresh

    def __init__(
        self, tokenizer, ResultCache results not None, BlockCache blocks not None,
        Counters counters not None, refresh,
    ):
        self.tokenizer = tokenizer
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

    def search(self, q, k, offset, fields, count, cache):
        cdef Request request
        read_request(&request, q, k, offset, fields, count, cache)
        cdef Evaluator evaluator = self.start(q, &request)
        cdef SegmentSet snapshot = self.snapshot
        cdef Answer answer = self.answer(evaluator, snapshot, &request)
        hits = hits_of(answer, snapshot, &request, fields, False)
        total, is_exact = total_of(answer, &request), is_total_exact(answer, &request)
        return Result(hits, total, is_exact, self.finish(&request) / 1e6)

    def respond(self, q, k, offset, fields, count, cache, bint is_in_a_hurry):
        """The body of the HTTP response, and whether the result cache had it.

        In a hurry it returns None rather than take more than a millisecond or two.
        """
        cdef Request request
        read_request(&request, q, k, offset, fields, count, cache)
        if is_in_a_hurry and request.end - request.start > MOST_HITS_IN_A_HURRY:
            return None
        request.is_in_a_hurry = is_in_a_hurry
        cdef Evaluator evaluator = self.start(q, &request)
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

    cdef int freshen_at(self, uint64_t now) except -1:
        if (
            load_shared(self.commits) != self.commits_seen
            or now >= self.next_refresh
            or load_shared(&self.figures.is_asked_to_clear)
            or (self.projections is not None and self.projections.board.header.is_retired)
        ):
            self.refresh()
        return 0

    cdef Evaluator start(self, q, const Request* request):
        cdef Evaluator evaluator
        if self.idle_evaluators:
            evaluator = self.idle_evaluators.pop()
        else:
            evaluator = Evaluator(self.tokenizer, self.blocks)
        evaluator.query.parse(q if type(q) is str else str.__str__(q))
        self.freshen_at(request.started)
        if self.snapshot is None:
            self.refresh()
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
        cdef bytes key = evaluator.query.key()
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
        cdef int64_t postings = evaluator.look_up(snapshot)
        if request.is_in_a_hurry and postings > LONGEST_IN_A_HURRY:
            return None
        cdef Level* level = &self.figures.levels[<int>PROJECTION]
        cdef Projections projections = self.projections if request.uses_caches else None
        evaluator.planner.times_lookups = level.lookup.nanoseconds == 0 or is_sampled(level)
        try:
            run(evaluator, snapshot, postings, depth, request.counts_all, projections)
        except ProjectionGoneError:
            run(evaluator, snapshot, postings, depth, request.counts_all, None)

        self.figures.postings_decoded += evaluator.matches.work.postings
        self.figures.list_bytes += evaluator.planner.list_bytes
        if self.counts_projections and request.uses_caches and evaluator.query.count > 1:
            level.hits += evaluator.planner.projections_used != 0
            level.misses += evaluator.planner.projections_used == 0
        if evaluator.planner.lookup_nanoseconds:
            observe(&level.lookup, evaluator.planner.lookup_nanoseconds)

        cdef Answer answer = Answer.__new__(Answer)
        answer.content = (<char*>evaluator.top.hits)[:8 * evaluator.top.hit_count]
        answer.cost = QUERY_COST + cost_of(&evaluator.matches.work)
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


cdef int run(
    Evaluator evaluator, SegmentSet snapshot, int64_t postings, int depth, bint counts_all,
    Projections projections,
) except -1:
    if postings <= LONGEST_WITH_GIL:
        return evaluator.run(snapshot, depth, counts_all, projections)
    with nogil:
        evaluator.run(snapshot, depth, counts_all, projections)
    return 0


cdef bytes render(Answer answer, SegmentSet snapshot, const Request* request, fields):
    """A response up to the value of `took_ms`."""
    hits = hits_of(answer, snapshot, request, fields, True)
    cdef bytes body = encode_json(
        Result(hits, total_of(answer, request), is_total_exact(answer, request), 0)
    )
    return body[:len(body) - len(b"0}")]
