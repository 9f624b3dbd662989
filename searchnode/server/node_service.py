"""Serves one node. A short search runs on the event loop, and anything else on a thread."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from msgspec.structs import asdict

from searchnode.cache.plan import CachePlan
from searchnode.cache.settings import CacheSettings
from searchnode.errors import QueryError, SearchnodeError
from searchnode.node import Hosting, Node
from searchnode.parameters import Search
from searchnode.server.errors import describe
from searchnode.server.lane import Lane
from searchnode.server.service import Answer, Batch, Limits
from searchnode.server.writer_process import Write
from searchnode.server.writing import Writes

THREADS = 4


class NodeService:
    def __init__(self, node: Node, limits: Limits) -> None:
        self.node = node
        self.counters = node.figures.counters
        self.own_routes: Mapping[tuple[str, str], Callable[[bytes], Awaitable[bytes]]] = {}
        self._limits = limits
        self._respond = node.engine.respond
        self._searches = Lane("searches", THREADS, limits.queue, limits.deadline)
        # Its own, so that writes that wait for their turn take no thread from anything else.
        self._waiting_writes = Lane("writes", 1, limits.queue)
        self._writes = Writes(node.directory)

    @classmethod
    def open(
        cls,
        directory: Path,
        caches: CacheSettings,
        plan: CachePlan | Path | None,
        hosting: Hosting,
        limits: Limits,
    ) -> Self:
        node = Node(
            directory, plan=plan, deadline=limits.deadline, hosting=hosting, **asdict(caches)
        )
        return cls(node, limits)

    def answer_at_once(self, s: Search) -> Answer | None:
        return self._respond(s.q, s.k, s.offset, s.fields, s.count, s.cache, s.extras(), True)

    async def answer(self, search: Search) -> Answer:
        return await self._searches.run(partial(self._answer, search))

    async def answer_all(self, searches: Sequence[Search | QueryError]) -> list[bytes]:
        return await self._searches.run(lambda: list(self._answer_each(searches)))

    async def document(self, id: str) -> bytes | None:
        return self.node.document_json(id)

    def require_writable(self) -> None:
        pass

    async def write(self, write: Write) -> bytes:
        return await self._waiting_writes.run(partial(self._writes.make, write))

    def figures(self) -> dict[str, Any]:
        return self.node.all_figures()

    async def stats(self) -> dict[str, Any]:
        return self.node.stats()

    async def clear_caches(self) -> None:
        await asyncio.to_thread(self.node.clear_caches)

    async def require_ready(self) -> None:
        self.node.engine.freshen()

    def do_chores(self) -> None:
        with suppress(SearchnodeError, OSError):  # The next search, or /readyz, reports it.
            self.node.engine.freshen()

    def close(self) -> None:
        self._searches.close()
        self._waiting_writes.close()
        self._writes.close()
        self.node.close()

    def _answer(self, s: Search) -> Answer:
        answer = self._respond(s.q, s.k, s.offset, s.fields, s.count, s.cache, s.extras(), False)
        assert answer is not None
        return answer

    def _answer_each(self, searches: Sequence[Search | QueryError]) -> Iterator[bytes]:
        batch = Batch(self._limits)
        for search in searches:
            try:
                yield batch.counted(self._answer(batch.admitted(search))[0])
            except QueryError as error:
                yield describe(error)[1]
