"""Serves one node. A short search runs on the event loop, and anything else on a thread.

A short one that needs the disk is given up, and tried again once its reads have come back.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from msgspec.structs import asdict

from searchnode.api import ServedSettings
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.errors import QueryError, SearchnodeError
from searchnode.metrics.counters import disk_room
from searchnode.native.base.budget import Budget
from searchnode.native.engine.request import Request
from searchnode.node import Hosting, Node, Prepare
from searchnode.query.listing import document_within, exported
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body
from searchnode.service.errors import encode_error
from searchnode.service.executors import Executors
from searchnode.service.interface import Answer, Batch, Later, Limits, Service
from searchnode.service.keys import KEYS, Keys
from searchnode.updates.messages import Outcome, Write
from searchnode.updates.plans import awaits_rebuild
from searchnode.updates.settings import served_settings

# Each attempt at a search repeats the work of the last. After so many, a thread takes it over.
MAX_ATTEMPTS = 16
RESUME_EVERY = 1.0


class NodeService(Service):
    def __init__(self, node: Node, limits: Limits, executors: Executors | None = None) -> None:
        self.node, self.counters = node, node.metrics.counters
        self.keys = Keys(node.directory / KEYS)
        self._limits = limits
        self._executors = executors or Executors(node.hosting, node.shares, limits)
        if executors is None:
            self._executors.writes.node_of = lambda directory: node
        self._searches = self._executors.searches
        self._catching_up: asyncio.Future[None] | None = None
        self._next_resume = 0.0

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

    def start(self, search: Search, view: View | Prepare | None = None) -> Answer | Later:
        return self.node.respond_inline(search, None, view) or partial(
            self.answer, search, view, self.node.take_attempt(search)
        )

    async def answer(
        self, search: Search, view: View | Prepare | None, attempt: Request | None, budget: Budget
    ) -> Answer:
        if attempt is not None and attempt.reader.is_suspended:
            reads = self._executors.reads
            async with self._executors.readers:
                for _ in range(MAX_ATTEMPTS):
                    if budget.is_late() or not (reading := reads.start(attempt.reader)):
                        break
                    await reading
                    if answer := self.node.respond_inline(search, attempt, view):
                        return answer
                    if (attempt := self.node.take_attempt(search)) is None:
                        break
        return await self._searches.run(partial(self.node.respond, search, budget, attempt, view))

    async def answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None = None
    ) -> Body:
        return await self._searches.run(partial(self._answer_all, searches, budget, view))

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        if view is not None:
            return await self._searches.run(lambda: document_within(view, self.node.snapshot(), id))
        try:
            return self.node.document_json(id, may_wait=False)
        except BlockingIOError:
            return await self._searches.run(partial(self.node.document_json, id))

    async def export(
        self, filters: Sequence[str], fields: Sequence[str] | None, view: View | None = None
    ) -> AsyncIterator[bytes]:
        parts = await self._searches.run(
            lambda: exported(self.node.snapshot(), filters, fields, view)
        )
        return on_threads(parts)

    async def settings(self) -> ServedSettings:
        return (await asyncio.to_thread(served_settings, self.node.directory))[0]

    def require_writable(self) -> None:
        self._limits.require_writable()

    async def write(self, write: Write) -> Outcome:
        self.require_writable()
        outcome = await self._executors.writes.make(self.node.directory, write)
        with suppress(SearchnodeError, OSError):  # The write stands; the next search reports it.
            try:
                seconds = self.node.seconds_until_all_follow(may_wait=False)
            except BlockingIOError:
                seconds = await asyncio.to_thread(self.node.seconds_until_all_follow)
            if seconds:
                await asyncio.sleep(seconds)
        return outcome

    async def metrics(self) -> dict[str, Any]:
        await self._catch_up()
        is_damaged = any(each.file.fault for each in self.node.snapshot().segments)
        return self.node.all_metrics() | {"damaged": is_damaged} | disk_room(self.node.directory)

    async def stats(self) -> dict[str, Any]:
        await self._catch_up()
        return self.node.stats()

    async def clear_caches(self) -> None:
        await asyncio.to_thread(self.node.clear_caches)

    def use_budgets(self, sizes: Mapping[str, str]) -> None:
        self.node.change_budgets(**sizes)

    async def directory(self) -> Path:
        return self.node.directory

    async def require_ready(self) -> None:
        try:
            self.node.require_sound(may_wait=False)
        except BlockingIOError:
            await asyncio.to_thread(self.node.require_sound)

    def do_chores(self) -> None:
        self.follow()
        self._executors.count_waiting(self.counters)
        if not self._limits.read_only and time.monotonic() > self._next_resume:
            self._next_resume = time.monotonic() + RESUME_EVERY
            self._executors.writes.join()
            if awaits_rebuild(self.node.directory):
                self._executors.writes.resume(self.node.directory)

    def follow(self) -> None:
        """Opens the latest commit before a search has to."""
        if self._catching_up is None or self._catching_up.done():
            try:
                self._look_around(may_wait=False)
            except BlockingIOError:
                self._catching_up = asyncio.get_running_loop().run_in_executor(
                    None, self._look_around
                )

    def close(self) -> None:
        self._executors.close()
        self.node.close()

    async def _catch_up(self) -> None:
        try:
            self.node.snapshot(may_wait=False)
        except BlockingIOError:
            await asyncio.to_thread(self.node.snapshot)

    def _look_around(self, may_wait: bool = True) -> None:
        try:
            self.node.snapshot(may_wait)
        except BlockingIOError:
            raise
        except (SearchnodeError, OSError):
            pass  # The next search, or /readyz, reports it.

    def _answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None
    ) -> Body:
        batch = Batch(self._limits, budget)
        for search in searches:
            try:
                batch.add(self.node.respond(batch.admitted(search), budget, None, view)[0])
            except SearchnodeError as error:
                if not (isinstance(error, QueryError) or error.code == "forbidden"):
                    raise
                batch.add(encode_error(error))
        return batch.finish()


async def on_threads(parts: Iterator[bytes]) -> AsyncIterator[bytes]:
    while (part := await asyncio.to_thread(next, parts, None)) is not None:
        yield part
