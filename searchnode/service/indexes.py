"""Serves every index in a folder, under one memory budget and with one set of threads."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from searchnode.api import IndexDetails, IndexSummary, ServedSettings
from searchnode.cache.pool import Member, Pool
from searchnode.cache.settings import CacheSettings
from searchnode.cache.upkeep import CACHE_FOLDER
from searchnode.errors import NoIndexError, QueryError, SearchnodeError, SettingError, missing_index
from searchnode.metrics.counters import as_stats, disk_room
from searchnode.metrics.indexes import NAMES, NONE, IndexCounts
from searchnode.native.base.budget import Budget
from searchnode.node import Hosting, Node
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body
from searchnode.service.executors import Executors
from searchnode.service.interface import Answer, Later, Limits, Service, answered
from searchnode.service.keys import KEYS, Keys
from searchnode.service.listing import MAX_INDEXES, Listing, checked_name, summary_of
from searchnode.service.node_service import NodeService
from searchnode.service.open_nodes import OpenNodes
from searchnode.updates import messages
from searchnode.updates.messages import Outcome, Write
from searchnode.updates.plans import awaits_rebuild
from searchnode.updates.settings import served_settings

# The folder is looked through so often, but for at most one part in so many of the time.
LIST_EVERY, LISTING_SHARE = 1.0, 20


class Indexes(Service):
    def __init__(
        self, folder: Path, caches: CacheSettings, hosting: Hosting, limits: Limits
    ) -> None:
        self.folder, self.limits = folder.absolute(), limits
        self._caches, self._hosting = caches, hosting
        self._pool = Pool(caches, hosting)
        self._listing = Listing(self.folder, self._pool)
        self._listing.refresh()
        self._pool.shares.require_enough()
        self._pool.size_caches()
        self.counters, self.keys = self._pool.metrics.counters, Keys(self.folder / f".{KEYS}")
        self.executors = Executors(hosting, self._pool.shares, limits)
        self._counts = IndexCounts(hosting.metrics_folder)
        self.nodes = OpenNodes(self._open, self._counts)
        self.executors.writes.node_of = lambda directory: self.nodes.peek(directory.name)
        self._watching: asyncio.Task[None] | None = None

    def refusal(self) -> SearchnodeError:
        message = "This server has several indexes. Name one, as in /indexes/NAME/search."
        return SearchnodeError(message, "not_found")

    def index(self, name: str) -> "Index":
        return Index(self, checked_name(name))

    async def summaries(self) -> list[IndexSummary]:
        return [each.summary for each in (await asyncio.to_thread(self._listing.refresh)).values()]

    def require_room_for(self, name: str) -> None:
        if len(known := self._listing.indexes) >= MAX_INDEXES and name not in known:
            raise SettingError(f"There are {MAX_INDEXES:,} indexes, the limit.", "too_many_indexes")

    def require_writable(self) -> None:
        self.limits.require_writable()

    async def metrics(self) -> dict[str, Any]:
        await self._refresh()
        listed, counts = self._listing.indexes, await asyncio.to_thread(self._counts.read)
        projected = sum(node.projections.used for node in self.nodes.nodes() if node.projections)
        return {
            "documents": sum(each.summary.documents for each in listed.values()),
            "segments": sum(each.summary.segments for each in listed.values()),
            "posting_bytes": sum(each.posting_bytes for each in listed.values()),
            "indexes": {
                name: asdict(each.summary) | dict(zip(NAMES, counts.get(name, NONE), strict=True))
                for name, each in listed.items()
            },
            "damaged": any(each.summary.error for each in listed.values()),
            **disk_room(self.folder),
        } | self._pool.read_metrics(projected)

    async def stats(self) -> dict[str, Any]:
        return as_stats(await self.metrics(), self._caches.policy)

    async def clear_caches(self) -> None:
        self._pool.metrics.ask_all_to_clear()
        self.do_chores()
        await asyncio.to_thread(self._pool.metrics.wait_until_cleared)
        for summary in await self.summaries():
            with suppress(SearchnodeError):
                if not summary.error and (self.folder / summary.name / CACHE_FOLDER).is_dir():
                    node = (await self.nodes.get(summary.name)).node
                    await asyncio.to_thread(node.clear_projections)

    def use_budgets(self, sizes: Mapping[str, str]) -> None:
        self._pool.change_all(caches := CacheSettings(**asdict(self._caches) | dict(sizes)))
        self._caches = caches
        self._pool.size_caches()
        for node in self.nodes.nodes():
            node.change_budgets(**sizes)

    async def require_ready(self) -> None:
        """One damaged index does not take the others out of service."""
        if not self.folder.is_dir():
            raise NoIndexError(f"{self.folder} is gone.")

    def do_chores(self) -> None:
        self._watching = self._watching or asyncio.create_task(self._watch())
        self._pool.do_chores()
        self.nodes.follow_some()
        self.executors.count_waiting(self.counters)

    def close(self) -> None:
        if self._watching is not None:
            self._watching.cancel()
        self.executors.close()
        self.nodes.close()
        self._counts.save(self._listing.indexes)
        self._pool.close()

    def _open(self, name: str) -> NodeService:
        hosting = self._hosting._replace(budget=Member(self._pool, name))
        settings = {"deadline": self.limits.deadline, **asdict(self._caches)}
        with _named(name):
            node = Node(self.folder / name, hosting=hosting, **settings)
        return NodeService(node, self.limits, self.executors)

    async def _watch(self) -> None:
        while True:
            started = time.monotonic()
            with suppress(OSError):  # /readyz reports it.
                await self._refresh()
            self.executors.writes.join()
            for name, listed in self._listing.indexes.items():
                may_resume = listed.summary.rebuilding and not self.limits.read_only
                if may_resume and awaits_rebuild(self.folder / name):
                    self.executors.writes.resume(self.folder / name)
            await asyncio.sleep(max(LIST_EVERY, LISTING_SHARE * (time.monotonic() - started)))

    async def _refresh(self) -> None:
        listed = await asyncio.to_thread(self._listing.refresh)
        self.nodes.count()
        self.nodes.keep_only(listed)
        self._counts.save(listed)


class Index(Service):
    """One of them, which need not be open, nor even exist."""

    def __init__(self, indexes: Indexes, name: str) -> None:
        self._indexes, self._name = indexes, name

    def start(self, search: Search, view: View | None = None) -> Answer | Later:
        if (service := self._indexes.nodes.find(self._name)) is None:
            return partial(self._open_and_answer, search, view)
        return service.start(search, view)

    async def answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None = None
    ) -> Body:
        return await (await self._service()).answer_all(searches, budget, view)

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        return await (await self._service()).document(id, view)

    async def export(
        self, filters: Sequence[str], fields: Sequence[str] | None, view: View | None = None
    ) -> AsyncIterator[bytes]:
        return await (await self._service()).export(filters, fields, view)

    async def settings(self) -> ServedSettings:
        return (await self.details()).settings

    async def details(self) -> IndexDetails:
        with _named(self._name):
            settings, catalog = await asyncio.to_thread(served_settings, self._directory)
        summary = summary_of(self._name, catalog, settings.rebuilding)
        return IndexDetails(**asdict(summary), settings=settings)

    def require_writable(self) -> None:
        self._indexes.require_writable()

    async def write(self, write: Write) -> Outcome:
        self.require_writable()
        if isinstance(write, messages.Upload | messages.Put):
            write.creates = True
        if isinstance(write, messages.Upload | messages.Put | messages.Create):
            self._indexes.require_room_for(self._name)
        with _named(self._name):
            return await self._indexes.executors.writes.make(self._directory, write)

    async def metrics(self) -> dict[str, Any]:
        return await (await self._service()).metrics()

    async def stats(self) -> dict[str, Any]:
        return await (await self._service()).stats()

    async def clear_caches(self) -> None:
        await (await self._service()).clear_caches()

    async def require_ready(self) -> None:
        await (await self._service()).require_ready()

    async def directory(self) -> Path:
        await self.details()
        return self._directory

    @property
    def _directory(self) -> Path:
        return self._indexes.folder / self._name

    async def _service(self) -> NodeService:
        return await self._indexes.nodes.get(self._name)

    async def _open_and_answer(self, search: Search, view: View | None, budget: Budget) -> Answer:
        return await answered((await self._service()).start(search, view), budget)


@contextmanager
def _named(name: str) -> Iterator[None]:
    """A client knows an index by its name, and not by its path."""
    try:
        yield
    except NoIndexError as error:
        raise (missing_index(name) if error.code == NoIndexError.code else error) from None
