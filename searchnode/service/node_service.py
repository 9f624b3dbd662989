"""Serves one node. A short search runs on the event loop, and anything else on a thread.

A short one that needs the disk is given up, and tried again once its reads have come back.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from msgspec.structs import asdict

from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.errors import QueryError, SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.native.engine.request import Request
from searchnode.node import Hosting, Node
from searchnode.request import Search
from searchnode.results import Body
from searchnode.service.disk_reads import DiskReads
from searchnode.service.errors import encode_error
from searchnode.service.executor import BoundedExecutor, Turns
from searchnode.service.interface import Answer, Batch, Later, Limits, OwnRoutes
from searchnode.service.writer_process import Write
from searchnode.service.writes import Writes

THREADS = 4
# Each attempt at a search repeats the work of the last. After so many, a thread takes it over.
MAX_ATTEMPTS = 16
# About what a search has read while it waits for more.
READER_MEMORY = 128 << 10
MAX_READERS = 64
# A search that has waited for half its deadline is refused, or under overload all would be cut
# short. But getting to a free thread may take a moment too.
SHORTEST_PATIENCE = 0.25


class NodeService:
    def __init__(self, node: Node, limits: Limits) -> None:
        self.node = node
        self.counters = node.metrics.counters
        self.own_routes: OwnRoutes = {}
        self._limits = limits
        patience = limits.deadline and max(limits.deadline / 2, SHORTEST_PATIENCE)
        self._catching_up: asyncio.Future[None] | None = None
        readers = min(max(node.shares.working // node.workers // READER_MEMORY, 2), MAX_READERS)
        self._reads = DiskReads(readers)
        self._readers = Turns("searches", readers, limits.queue, patience)
        self._searches = BoundedExecutor("searches", THREADS, limits.queue, patience)
        # Its own, so that writes that wait for their turn take no thread from anything else.
        self._waiting_writes = BoundedExecutor("writes", 1, limits.queue)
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

    def start(self, search: Search) -> Answer | Later:
        return self.node.respond_inline(search) or partial(
            self.answer, search, self.node.take_attempt(search)
        )

    async def answer(self, search: Search, attempt: Request | None, budget: Budget) -> Answer:
        if attempt is not None and attempt.reader.is_suspended:
            async with self._readers:
                for _ in range(MAX_ATTEMPTS):
                    if budget.is_late() or not (reading := self._reads.start(attempt.reader)):
                        break
                    await reading
                    if answer := self.node.respond_inline(search, attempt):
                        return answer
                    if (attempt := self.node.take_attempt(search)) is None:
                        break
        return await self._searches.run(partial(self.node.respond, search, budget, attempt))

    async def answer_all(self, searches: Sequence[Search | QueryError], budget: Budget) -> Body:
        return await self._searches.run(partial(self._answer_all, searches, budget))

    async def document(self, id: str) -> bytes | None:
        try:
            return self.node.document_json(id, may_wait=False)
        except BlockingIOError:
            return await self._searches.run(partial(self.node.document_json, id))

    def require_writable(self) -> None:
        pass

    async def write(self, write: Write) -> bytes:
        answer = await self._waiting_writes.run(partial(self._writes.make, write))
        with suppress(SearchnodeError, OSError):  # The write stands; the next search reports it.
            await asyncio.sleep(await asyncio.to_thread(self.node.seconds_until_all_follow))
        return answer

    async def catch_up(self) -> None:
        try:
            self.node.snapshot(may_wait=False)
        except BlockingIOError:
            await asyncio.to_thread(self.node.snapshot)

    def metrics(self) -> dict[str, Any]:
        return self.node.all_metrics()

    async def stats(self) -> dict[str, Any]:
        await self.catch_up()
        return self.node.stats()

    async def clear_caches(self) -> None:
        await asyncio.to_thread(self.node.clear_caches)

    async def require_ready(self) -> None:
        try:
            self.node.require_sound(may_wait=False)
        except BlockingIOError:
            await asyncio.to_thread(self.node.require_sound)

    def do_chores(self) -> None:
        if self._catching_up is None or self._catching_up.done():
            try:
                self._look_around(may_wait=False)
            except BlockingIOError:
                self._catching_up = asyncio.get_running_loop().run_in_executor(
                    None, self._look_around
                )

    def close(self) -> None:
        self._reads.close()
        self._searches.close()
        self._writes.close()
        self._waiting_writes.close()
        self.node.close()

    def _look_around(self, may_wait: bool = True) -> None:
        try:
            self.node.snapshot(may_wait)
        except BlockingIOError:
            raise
        except (SearchnodeError, OSError):
            pass  # The next search, or /readyz, reports it.

    def _answer_all(self, searches: Sequence[Search | QueryError], budget: Budget) -> Body:
        batch = Batch(self._limits, budget)
        for search in searches:
            try:
                batch.add(self.node.respond(batch.admitted(search), budget)[0])
            except QueryError as error:
                batch.add(encode_error(error))
        return batch.finish()
