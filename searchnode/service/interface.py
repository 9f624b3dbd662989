"""What the routes serve: one node, or the integrator of a cluster."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from searchnode.errors import QueryError
from searchnode.native.base.budget import Budget
from searchnode.native.base.counters import Counters
from searchnode.request import Search
from searchnode.results import Body, parts_of
from searchnode.service.writer_process import Write

Answer = tuple[Body, bool]  # with whether the result cache had it
Later = Callable[[Budget], Awaitable[Answer]]
# By method and path: from a request's body to its response's.
OwnRoutes = Mapping[tuple[str, str], Callable[[bytes, Budget], Awaitable[Body]]]

LONGEST_BATCH_RESPONSE = 64 << 20


async def answered(started: Answer | Later, budget: Budget) -> Answer:
    return await started(budget) if callable(started) else started


class Limits(NamedTuple):
    """Of one worker."""

    deadline: float  # seconds for a search, or a batch; 0 is no limit
    queue: int  # of requests that wait


class Service(Protocol):
    counters: Counters
    own_routes: OwnRoutes  # beyond the common ones

    def start(self, search: Search) -> Answer | Later:
        """The answer, unless that would hold up the event loop."""

    async def answer_all(self, searches: Sequence[Search | QueryError], budget: Budget) -> Body:
        """An array, with an error's body in the place of each search that is refused."""

    async def document(self, id: str) -> bytes | None: ...

    def require_writable(self) -> None: ...

    async def write(self, write: Write) -> bytes: ...

    async def catch_up(self) -> None:
        """With the latest commit, so that `metrics` need not wait for the disk."""

    def metrics(self) -> dict[str, Any]:
        """As `Node.all_metrics`."""

    async def stats(self) -> dict[str, Any]: ...

    async def clear_caches(self) -> None: ...

    async def require_ready(self) -> None: ...

    def do_chores(self) -> None:
        """Called several times a second."""

    def close(self) -> None: ...


class Batch:
    """Keeps the searches of one batch, together, within limits, and gathers their answers."""

    def __init__(self, limits: Limits, budget: Budget) -> None:
        self._seconds, self._budget = limits.deadline, budget
        self._parts = [b"["]
        self._size = 0

    def admitted(self, search: Search | QueryError) -> Search:
        if isinstance(search, QueryError):
            raise search
        if self._budget.is_late():
            message = f"The batch had used its {self._seconds:g} seconds before this search."
            raise QueryError(message, "batch_too_slow")
        if self._size > LONGEST_BATCH_RESPONSE:
            message = f"The answers before this exceed {LONGEST_BATCH_RESPONSE:,} bytes, the limit."
            raise QueryError(message, "batch_too_large")
        return search

    def add(self, body: Body) -> None:
        parts = parts_of(body)
        self._parts += [b","] * (len(self._parts) > 1) + parts
        self._size += sum(map(len, parts))

    def finish(self) -> Body:
        return [*self._parts, b"]"]
