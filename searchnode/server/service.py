"""What the routes serve: one node, or the integrator of a cluster."""

import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from searchnode.errors import QueryError
from searchnode.native.counters import Counters
from searchnode.parameters import Search
from searchnode.server.errors import HttpError
from searchnode.server.writer_process import Write

Answer = tuple[bytes, bool]  # the body, and whether the result cache had it

LONGEST_BATCH_RESPONSE = 64 << 20


class Limits(NamedTuple):
    """Of one worker."""

    deadline: float  # seconds for a search, or a batch; 0 is no limit
    queue: int  # of requests that wait


class Service(Protocol):
    counters: Counters
    # Beyond the common routes, by method and path: from a request's body to its response's.
    own_routes: Mapping[tuple[str, str], Callable[[bytes], Awaitable[bytes]]]

    def answer_at_once(self, search: Search) -> Answer | None:
        """None if that would hold up the event loop."""

    async def answer(self, search: Search) -> Answer: ...

    async def answer_all(self, searches: Sequence[Search | QueryError]) -> list[bytes]:
        """With an error's body in the place of each search that is refused."""

    async def document(self, id: str) -> bytes | None: ...

    def require_writable(self) -> None: ...

    async def write(self, write: Write) -> bytes: ...

    def figures(self) -> dict[str, Any]:
        """As `Node.all_figures`."""

    async def stats(self) -> dict[str, Any]: ...

    async def clear_caches(self) -> None: ...

    async def require_ready(self) -> None: ...

    def do_chores(self) -> None:
        """Called several times a second."""

    def close(self) -> None: ...


def overloaded(cause: str) -> HttpError:
    return HttpError(503, "overloaded", f"The node is overloaded: {cause}. Try again shortly.")


class Batch:
    """Keeps the searches of one batch, together, within limits."""

    def __init__(self, limits: Limits) -> None:
        self._seconds = limits.deadline or math.inf
        self._latest = time.monotonic() + self._seconds
        self._size = 0

    def admitted(self, search: Search | QueryError) -> Search:
        if isinstance(search, QueryError):
            raise search
        if time.monotonic() > self._latest:
            message = f"The batch had used its {self._seconds:g} seconds before this search."
            raise QueryError(message, "batch_too_slow")
        if self._size > LONGEST_BATCH_RESPONSE:
            message = f"The answers before this exceed {LONGEST_BATCH_RESPONSE:,} bytes, the limit."
            raise QueryError(message, "batch_too_large")
        return search

    def counted(self, body: bytes) -> bytes:
        self._size += len(body)
        return body
