"""Counts and times each request, and logs those that were slow or were refused."""

from collections.abc import Sequence
from time import perf_counter

import msgspec

from searchnode.base.logs import LimitedLog, log
from searchnode.errors import SearchnodeError
from searchnode.native.base.counters import Counters
from searchnode.server.arrivals import Arrival
from searchnode.server.query_log import QueryLog, Searched

# These series are there from the start, since `rate()` would miss the burst that made one.
ROUTES = ("/search", "/search/batch", "/documents", "/documents/{id}", "other")
STATUSES = (200, 400, 401, 403, 404, 413, 431, 500, 503, 507)
# A client's own mistakes, which its answer tells it of.
UNLOGGED = (400, 404, 405, 409, 412)
LONGEST_LOGGED_SEARCH = 2000


class Recorder:
    """Of one worker."""

    def __init__(self, counters: Counters, queries: QueryLog | None, slow_ms: float) -> None:
        self._counters, self.queries, self.slow_ms = counters, queries, slow_ms
        self._kinds: dict[tuple[str, int], int] = {}
        self._refusals, self._slow = LimitedLog(1, seconds=10), LimitedLog(10, seconds=1)
        for route in ROUTES:
            for status in STATUSES:
                self._kind(route, status)

    def count(self, route: str, status: int, arrival: Arrival) -> float:
        """Returns the request's seconds if its searches are to be logged, and otherwise 0."""
        seconds = perf_counter() - arrival[0]
        kind = self._kinds.get((route, status))
        self._counters.count_request(self._kind(route, status) if kind is None else kind, seconds)
        return seconds if self.queries or 0 < self.slow_ms < 1000 * seconds else 0

    def log_searches(
        self, searches: Sequence[Searched], status: int, id: bytes, seconds: float
    ) -> None:
        for searched in searches if self.queries else ():
            assert self.queries is not None
            self.queries.add(searched, status, id, seconds)
        is_slow = searches and status == 200 and 0 < self.slow_ms < 1000 * seconds
        if is_slow and self._slow.admits("warning", "slow_query"):
            search, index, _ = searches[0]
            log(
                "warning",
                "A search was slow." if len(searches) == 1 else "A batch of searches was slow.",
                code="slow_query",
                request_id=id.decode(),
                latency_ms=round(1000 * seconds, 3),
                **{"index": index} if index else {},
                search=msgspec.json.encode(search).decode()[:LONGEST_LOGGED_SEARCH],
            )

    def log_error(self, route: str, status: int, id: bytes, error: SearchnodeError) -> None:
        level = "error" if status >= 500 and status != 503 else "warning"
        if status not in UNLOGGED and self._refusals.admits(level, error.code):
            fields = {"route": route, "status": status, "request_id": id.decode()}
            log(level, error.message, code=error.code, **fields)

    def flush(self, is_last: bool = False) -> None:
        self._refusals.flush(is_last)
        self._slow.flush(is_last)
        if self.queries is not None:
            (self.queries.close if is_last else self.queries.flush)()

    def _kind(self, route: str, status: int) -> int:
        # Refusals are quick, and under overload they would hide how long answers take.
        kind = self._counters.request_kind(route, status, is_timed=status != 503)
        return self._kinds.setdefault((route, status), kind)
