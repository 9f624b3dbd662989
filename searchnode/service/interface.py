"""What the routes serve: one node, the indexes of a folder, or the integrator of a cluster."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from searchnode.api import ServedSettings
from searchnode.errors import QueryError, SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.native.base.counters import Counters
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body, parts_of
from searchnode.service.keys import Keys
from searchnode.updates.messages import Outcome, Write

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
    read_only: str = ""  # why it takes no writes

    def require_writable(self) -> None:
        if self.read_only:
            raise SearchnodeError(self.read_only, "read_only")


class Service:
    """It refuses whatever its subclass does not provide."""

    counters: Counters
    own_routes: OwnRoutes = MappingProxyType({})  # beyond the common ones
    longest_own_body = 64 << 20  # Room for a page of 10,000 of the longest ids.
    keys: Keys | None = None

    def refusal(self) -> SearchnodeError:
        return SearchnodeError("This server does not have that route.", "not_found")

    def index(self, name: str) -> "Service":
        message = "This server has one index, and no /indexes. `serve --data` has several."
        raise SearchnodeError(message, "not_found")

    def start(self, search: Search, view: View | None = None) -> Answer | Later:
        """The answer, unless that would hold up the event loop."""
        raise self.refusal()

    async def answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None = None
    ) -> Body:
        """An array, with an error's body in the place of each search that is refused."""
        raise self.refusal()

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        raise self.refusal()

    async def export(
        self, filters: Sequence[str], fields: Sequence[str] | None, view: View | None = None
    ) -> AsyncIterator[bytes]:
        """JSON Lines of one commit. What is wrong with the arguments is raised before any."""
        raise self.refusal()

    async def settings(self) -> ServedSettings:
        raise self.refusal()

    def require_writable(self) -> None:
        raise self.refusal()

    async def write(self, write: Write) -> Outcome:
        raise self.refusal()

    async def metrics(self) -> dict[str, Any]:
        """As `Node.all_metrics`."""
        raise self.refusal()

    async def stats(self) -> dict[str, Any]:
        raise self.refusal()

    async def clear_caches(self) -> None:
        raise self.refusal()

    def use_budgets(self, sizes: Mapping[str, str]) -> None:
        """As `Node.change_budgets`."""
        raise self.refusal()

    async def directory(self) -> Path:
        """Of the index, for a follower to copy."""
        raise self.refusal()

    async def require_ready(self) -> None:
        raise self.refusal()

    def do_chores(self) -> None:
        """Called several times a second."""

    def close(self) -> None:
        pass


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
