"""A request's way through the result cache, the evaluator and the making of its response."""

cimport cython
from cpython.object cimport PyObject_Call
from libc.stdint cimport uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.counters cimport Metrics, observe
from searchnode.native.base.machine cimport nanoseconds
from searchnode.native.base.parts cimport PART_COUNT
from searchnode.native.cache.cached_lists cimport CachedLists, SegmentCaches
from searchnode.native.cache.cost_model cimport COPY_COST, DOCUMENT_COST, SNIPPET_COST
from searchnode.native.cache.result_cache cimport Answer, Cached, ResultCache, depth_of
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.engine.request cimport Request, read_request
from searchnode.native.engine.responses cimport render, response_key, result_of, with_time
from searchnode.native.engine.snapshot cimport BaseSnapshot
from searchnode.native.engine.watch cimport CommitWatch
from searchnode.native.postings.cursor cimport Work
from searchnode.native.store.block_cache cimport CachedReader
from searchnode.native.store.pages cimport PageReader

import msgspec

from searchnode.native.cache.projector import ProjectionGoneError
from searchnode.request import Search
from searchnode.results import encode_in_parts


cdef enum:
    # For someone who turns the page, an answer goes this many pages further, but by no more than
    # MAX_SPARE_HITS.
    SPARE_PAGES = 2
    MAX_SPARE_HITS = 100
    # Each of these takes a millisecond or two.
    MAX_INLINE_POSTINGS = 2_000_000
    MAX_INLINE_HITS = 500
    MAX_INLINE_TEXT = 1000
    MAX_INLINE_FIELDS = 100
    # Estimates can be wrong, as for a phrase in long documents. Then the clock ends it.
    INLINE_NANOSECONDS = 20_000_000
    # A larger response is never copied whole, which would hold the GIL and double its memory.
    LARGEST_IN_ONE_PIECE = 4 << 20

cdef object encode_json = msgspec.json.Encoder().encode, search_type = Search


@cython.final
cdef class IdleEvaluators:
    """Each keeps about 400 KB of buffers, so the engines of one block cache share them."""

    cdef Evaluator top  # of a stack, or None


@cython.final
cdef class Engine:
    """Safe to share between threads. A search is `start`; the request's `prepare`, if it has no
    snapshot yet; and then `result` or `respond`."""

    cdef public double deadline  # seconds for a search; 0 is no limit
    # Its own, since the nodes of a server's indexes share their metrics.
    cdef readonly uint64_t searches, result_hits, search_nanoseconds
    cdef ResultCache results
    cdef SegmentCaches caches
    cdef CommitWatch watch
    cdef Metrics* metrics
    cdef IdleEvaluators idle
    cdef Request given_up  # the last inline one that was, or None

    def __init__(
        self, ResultCache results not None, SegmentCaches caches not None,
        CommitWatch watch not None, IdleEvaluators idle not None,
    ):
        self.results, self.caches, self.watch, self.idle = results, caches, watch, idle
        self.metrics = caches.counters.metrics

    cpdef Request start(self, search, Budget budget=None):
        cdef Request request = read_request(search, budget, self.deadline)
        cdef BaseSnapshot snapshot = self.watch.fresh_snapshot(request.started)
        if snapshot is not None:
            request.prepare_as_before(snapshot)
        return request

    def start_inline(self, search):
        """An inline request is to take a millisecond or two. This is None if it will take more."""
        if len(search.q) > MAX_INLINE_TEXT or len(search.fields or ()) > MAX_INLINE_FIELDS:
            return None
        cdef Request request = self.start(search)
        if request.end - request.start > MAX_INLINE_HITS:
            return None
        request.is_inline, request.budget.grace = True, 0
        request.budget.deadline = min(request.budget.deadline, request.started + INLINE_NANOSECONDS)
        return request

    def search_by(self, tuple arguments not None, dict parameters not None):
        """`start` and `result` for those of a Search; in Python, `**` would first copy the dict.

        A request that must be prepared comes back instead.
        """
        cdef Request request = self.start(PyObject_Call(search_type, arguments, parameters))
        return request if request.snapshot is None else self.result(request)

    cpdef result(self, Request request, bint as_json=False):
        """One that is to be explained is left for `finish`."""
        cdef Evaluator evaluator = self.take_evaluator(request)
        cdef Answer answer = self.answer(evaluator, request)
        self.keep(request, answer)
        result = result_of(answer, request, as_json, self.caches, evaluator)
        self.idle.top, evaluator.next_idle = evaluator, self.idle.top
        return self.finish(request, result) if request.explanation is None else result

    cpdef finish(self, Request request, result):
        result.took_ms = self.count(request, result.partial) / 1e6
        return result

    def respond(self, Request request not None, Request attempt=None):
        """The HTTP response's body. It goes on from an inline `attempt` at the same search.

        None, if an inline request would take too long, or would have to wait for the disk. Then it
        leaves no trace in the result cache.
        """
        cdef Evaluator evaluator = self.take_evaluator(request)
        if attempt is not None and attempt.snapshot is request.snapshot:
            request.found, request.started = attempt.found, attempt.started
            request.plans, request.expansions = attempt.plans, attempt.expansions
            request.was_counted = attempt.was_counted
            evaluator.source.reader, attempt.reader = attempt.reader, None
            evaluator.source.reader.resume()
            evaluator.source.reader.may_wait = not request.is_inline
            evaluator.source.reader.suspends &= request.is_inline
        try:
            body = self.body(evaluator, request)
        except BlockingIOError:
            if not request.is_inline:
                raise
            body = None
        if body is None:
            self.given_up, request.reader = request, evaluator.source.reader
            evaluator.source.reader = CachedReader(self.caches.blocks)
            if request.was_hit:
                self.results.take_back_hit(request, request.hit)
        elif attempt is not None:
            evaluator.source.reader.finish()
        self.idle.top, evaluator.next_idle = evaluator, self.idle.top
        return body

    def survey(self, Request request not None, bint may_wait):
        """As `Evaluator.survey`. One that may not wait raises BlockingIOError."""
        cdef Evaluator evaluator = self.take_evaluator(request)
        evaluator.source.reader.may_wait = may_wait
        try:
            return evaluator.survey(request)
        finally:
            evaluator.source.reader.finish()
            evaluator.parser.words = None
            self.idle.top, evaluator.next_idle = evaluator, self.idle.top

    def take_attempt(self, search):
        """The inline request for this search, if that was the last to be given up."""
        attempt, self.given_up = self.given_up, None
        return attempt if attempt is not None and attempt.search is search else None

    cdef body(self, Evaluator evaluator, Request request):
        cdef Answer answer = self.answer(evaluator, request)
        if answer is None:
            return None
        # Most queries never come again, so a response is kept only from its second request on.
        cdef bytes key = response_key(answer, request) if request.was_hit else None
        cdef bytes rendered = key and self.results.find_response(request.snapshot, key)
        cdef uint64_t taken_before = request.budget.bytes_taken
        if rendered is None:
            result = result_of(answer, request, True, self.caches, evaluator)
            if result is None:
                return None
            self.keep(request, answer)
            size = request.budget.bytes_taken - taken_before
            if result.partial or size > LARGEST_IN_ONE_PIECE:
                return encode(self.finish(request, result), size)
            rendered = render(result)
            if key is not None:
                self.keep_response(request, key, rendered, len(result.hits), evaluator)
        return with_time(rendered, self.count(request, False))

    cdef int keep_response(
        self, Request request, bytes key, bytes rendered, int hits, Evaluator evaluator
    ) except -1:
        cdef int cost = DOCUMENT_COST + SNIPPET_COST * bool(request.marks_key)
        cdef Cached response = Cached(key, rendered, cost * hits)
        response.reads = reads_of(evaluator.source.reader)
        response.cost += response.reads * self.caches.read_price
        return self.results.put(request.snapshot, response)

    cdef uint64_t count(self, Request request, bint is_partial) noexcept:
        cdef uint64_t elapsed = nanoseconds() - request.started
        observe(&self.metrics.query, elapsed)
        self.metrics.partial_answers += is_partial
        self.searches += 1
        self.result_hits += request.was_hit
        self.search_nanoseconds += elapsed
        return elapsed

    cdef Evaluator take_evaluator(self, Request request):
        """Its taker puts it back. After an error it is dropped."""
        if request.snapshot is None:
            raise ValueError("The request is not prepared.")
        cdef Evaluator evaluator = self.idle.top
        if evaluator is None:
            evaluator = Evaluator(CachedLists(self.caches))
        else:
            self.idle.top, evaluator.next_idle = evaluator.next_idle, None
            (<CachedLists>evaluator.source).caches = self.caches
        cdef CachedReader reader = <CachedReader>evaluator.source.reader
        reader.start_request()
        reader.suspends = request.is_inline
        reader.is_direct, reader.may_wait = request.snapshot.is_direct, not request.is_inline
        reader.miss_cost = self.caches.read_price if reader.is_direct else COPY_COST
        if request.explanation is not None:
            request.explanation["disk"] = reader.disk = {}
        elif reader.disk is not None:
            reader.disk = None
        return evaluator

    cdef Answer answer(self, Evaluator evaluator, Request request):
        evaluator.parse(request)
        cdef ResultCache results = self.results
        if request.uses_caches and (results.entries.header.capacity or results.static is not None):
            return self.cached_answer(evaluator, request)
        return self.new_answer(evaluator, request, depth_of(request))

    cdef int keep(self, Request request, Answer answer) except -1:
        """If the result cache has missed it."""
        if answer.key is None or request.was_hit:
            return 0
        return self.results.add(request.snapshot, None if answer.is_partial else answer)

    cdef Answer cached_answer(self, Evaluator evaluator, Request request):
        cdef bytes key = evaluator.key(request)
        cdef Answer answer = <Answer>self.results.find(request.snapshot, key, request)
        if answer is not None:
            request.was_hit, request.hit = True, answer
            return answer
        cdef Answer known = request.known
        cdef int depth = depth_of(request)
        if depth and request.start:
            depth += min(SPARE_PAGES * (request.end - request.start), <int>MAX_SPARE_HITS)
        depth = max(depth, 0 if known is None else known.depth)
        if (answer := self.new_answer(evaluator, request, depth)) is None:
            return None
        if known is not None and known.counts_all and not answer.is_partial:
            answer.total, answer.counts_all = known.total, True
        answer.key = key
        return answer

    cdef Answer new_answer(self, Evaluator evaluator, Request request, int depth):
        cdef CachedLists lists = <CachedLists>evaluator.source
        cdef Answer answer = None
        if request.found is not None and request.found.depth >= depth:
            return request.found
        lists.notes = None if request.explanation is None else request.explanation["lists"]
        lists.reset(request.uses_caches, request.plans)
        try:
            try:
                answer = self.evaluate(evaluator, request, depth)
            except ProjectionGoneError:
                lists.avoid_projections()
                evaluator.executor.finish()
                evaluator.parse(request)
                answer = self.evaluate(evaluator, request, depth)
        finally:
            evaluator.executor.finish()
            request.plans, lists.plans = lists.plans, None
        if answer is None:
            return None
        if request.is_inline:
            request.found = answer
        cdef const Work* work = &evaluator.executor.context.work
        answer.reads = reads_of(lists.reader)
        answer.cost += answer.reads * self.caches.read_price
        self.metrics.postings_decoded += work.postings
        self.metrics.list_bytes += lists.list_bytes
        if request.explanation is not None:
            request.explanation.update(
                cache="projection" if lists.is_hit else None,
                blocks_read=work.blocks,
                postings_decoded=work.postings,
            )
        return answer

    cdef inline Answer evaluate(self, Evaluator evaluator, Request request, int depth):
        """None, if an inline request would take too long."""
        if evaluator.look_up(request) > MAX_INLINE_POSTINGS and request.is_inline:
            return None
        cdef Answer answer = evaluator.answer(request, depth)
        if request.is_inline and answer.is_partial:
            return None
        (<CachedLists>evaluator.source).count(
            evaluator.parser.query.required_count, &evaluator.executor.context.work
        )
        return answer


cdef inline float reads_of(PageReader reader) noexcept:
    """What the page cache happens to lack would differ from one replay to the next."""
    cdef int part, reads = 0
    for part in range(PART_COUNT if reader.is_direct else 0):
        reads += reader.requests[part]
    return reads


cpdef encode(result, uint64_t size):
    """For documents of about that size."""
    return encode_in_parts(result) if size > LARGEST_IN_ONE_PIECE else encode_json(result)
