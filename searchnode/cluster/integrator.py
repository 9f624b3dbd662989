"""The query integrator: a cluster behind the routes of one node, with its result cache."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from searchnode.api import ServedSettings
from searchnode.cache.pool import Pool
from searchnode.cache.settings import CacheSettings
from searchnode.cluster.gathering import Gathering, settled
from searchnode.cluster.manifest import Manifest
from searchnode.cluster.messages import NodeAddress
from searchnode.cluster.rebuilding import plan_change
from searchnode.cluster.tracking import State, Tracker
from searchnode.cluster.writing import Writing
from searchnode.errors import DocumentError, QueryError, SearchnodeError
from searchnode.index.schema.documents import id_key
from searchnode.metrics.counters import as_stats, schema_stats, summed_levels, summed_parts
from searchnode.native.base.budget import Budget
from searchnode.native.cache.result_cache import Cached
from searchnode.native.engine.responses import render, with_time
from searchnode.node import Hosting
from searchnode.query.listing import document_within, exported
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body, Result, encode_in_parts
from searchnode.server.errors import describe
from searchnode.server.replies import LARGE
from searchnode.service.errors import overloaded
from searchnode.service.interface import Answer, Batch, Later, Limits, Service, answered
from searchnode.service.keys import KEYS, Keys
from searchnode.service.node_service import on_threads
from searchnode.updates import messages
from searchnode.updates.messages import Outcome, Write
from searchnode.updates.plans import RebuildPlan, read_plan
from searchnode.updates.settings import with_rebuild

# For a node's queue and the network, beyond the deadline of its search.
GRACE = 1.0
LONGEST_SURVEY = 2.0
LONGEST_CLEARING = 15.0

_encode = msgspec.json.Encoder().encode


class Integrator(Service):
    def __init__(
        self,
        directory: Path,
        topology: Path,
        caches: CacheSettings,
        key: str,
        hosting: Hosting,
        limits: Limits,
    ) -> None:
        self._directory, self._caches, self._limits = directory.absolute(), caches, limits
        self._pool = Pool(_without_projections(caches), hosting)
        self.counters, self._results = self._pool.metrics.counters, self._pool.results
        self.own_routes, self.keys = (
            {("GET", "/targets"): self._targets},
            Keys(self._directory / KEYS),
        )
        patience = limits.deadline + GRACE if limits.deadline else None
        self._tracker = Tracker(self._directory, topology, key or None, patience, self._pool)
        self._writing = Writing(self._tracker, key or None)
        self._searches = self._writes = 0  # that are under way

    def refusal(self) -> SearchnodeError:
        return SearchnodeError("A cluster does not have that route.", "not_found")

    def start(self, search: Search, view: View | None = None) -> Answer | Later:
        started, state = time.perf_counter_ns(), self._tracker.fresh()
        if (
            state
            and _is_cached(search)
            and (found := self._results.find(state.collection, _key(search, view)))
        ):
            return with_time(found.content, self._count(started)), True
        return partial(self.answer, search, view)

    async def answer(self, search: Search, view: View | None, budget: Budget) -> Answer:
        if self._searches >= self._limits.queue:
            raise overloaded(f"{self._searches} searches are under way")
        started, taken_before = time.perf_counter_ns(), budget.bytes_taken
        self._searches += 1
        try:
            state, result = await self._gather(search, view, budget)
        finally:
            self._searches -= 1
        size, took = budget.bytes_taken - taken_before, self._count(started, result.partial)
        rendered = None if result.partial or size > LARGE else render(result)
        if _is_cached(search):
            entry = Cached(_key(search, view), rendered, took) if rendered else None
            self._results.add(state.collection, entry)
        if rendered is not None:
            return with_time(rendered, took), False
        result.took_ms = took / 1e6
        return encode_in_parts(result) if size > LARGE else _encode(result), False

    async def answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None = None
    ) -> Body:
        batch = Batch(self._limits, budget)
        for each in searches:
            try:
                search = batch.admitted(each)
                batch.add((await answered(self.start(search, view), budget))[0])
            except SearchnodeError as error:
                batch.add(describe(error)[1])
        return batch.finish()

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        collection = (await self._state()).collection
        try:
            shard = collection.shards[collection.owner_of(key := id_key(id))]
        except DocumentError:
            return None
        read = partial(document_within, view, shard, id) if view else partial(shard.find, key)
        return await asyncio.to_thread(read)

    async def export(
        self, filters: Sequence[str], fields: Sequence[str] | None, view: View | None = None
    ) -> AsyncIterator[bytes]:
        whole = (await self._state()).collection.whole
        return on_threads(await asyncio.to_thread(exported, whole, filters, fields, view))

    async def settings(self) -> ServedSettings:
        # In this order, since a rebuild publishes before it removes its plan.
        plan, published = read_plan(self._directory), Manifest.read(self._directory)
        state = await self._tracker.latest()
        if plan is None and published.build != state.topology.manifest.build:
            plan = RebuildPlan(published.schema, resumes=True)  # Its nodes are starting.
        catalog = state.collection.whole.catalog
        return with_rebuild(self._directory, plan, catalog.schema, catalog.documents)

    def require_writable(self) -> None:
        self._limits.require_writable()

    async def write(self, write: Write) -> Outcome:
        self.require_writable()
        if isinstance(write, messages.ChangeSettings):
            is_planned = await asyncio.to_thread(plan_change, self._directory, write.settings)
            return Outcome(status=202 if is_planned else 200)
        if not isinstance(write, messages.Change):
            raise self.refusal()
        if self._writes >= self._limits.queue:
            raise overloaded(f"{self._writes} writes are under way")
        self._writes += 1
        try:
            return await self._writing.make(write)
        finally:
            self._writes -= 1

    async def metrics(self) -> dict[str, Any]:
        """Its own. The nodes count theirs, and /targets tells Prometheus of them."""
        catalog = (await self._tracker.latest()).collection.whole.catalog
        return {
            "documents": catalog.documents,
            "segments": len(catalog.segments),
            "generation": self._tracker.state.topology.manifest.generation,
            **schema_stats(catalog.schema),
            "posting_bytes": catalog.posting_bytes,
        } | self._pool.read_metrics(0)

    async def stats(self) -> dict[str, Any]:
        """With the levels of the nodes that answer."""
        stats, state = as_stats(await self.metrics(), self._caches.policy), self._tracker.state
        answers = await self._ask_every_node("GET", "/stats", LONGEST_SURVEY)
        nodes = [msgspec.json.decode(answer) for answer in answers.values()]
        stats |= summed_parts(nodes) | {"integrator": summed_parts([stats])}
        stats["levels"] |= summed_levels(nodes) | {"result": stats["levels"]["result"]}
        for name in ("postings_decoded", "list_bytes"):
            stats[name] = sum(node[name] for node in nodes)
        shards = [
            [{"is_up": each in answers} | (msgspec.to_builtins(each) or {}) for each in replicas]
            for replicas in state.topology.nodes
        ]
        return stats | {
            "build": state.topology.manifest.build,
            "shards": shards,
            "writers": msgspec.to_builtins(state.topology.writers),
            "generations": state.collection.generations,
        }

    async def clear_caches(self) -> None:
        await self._ask_every_node("DELETE", "/caches", LONGEST_CLEARING)
        self._pool.metrics.ask_all_to_clear()
        self.do_chores()
        await asyncio.to_thread(self._pool.metrics.wait_until_cleared)

    def use_budgets(self, sizes: Mapping[str, str]) -> None:
        """Its own. Each node has the route too."""
        caches = CacheSettings(**asdict(self._caches) | dict(sizes))
        self._pool.change_all(_without_projections(caches))
        self._caches = caches
        self._pool.size_caches()

    async def require_ready(self) -> None:
        await asyncio.gather(*(each.ask("GET", "/readyz") for each in (await self._state()).shards))

    def do_chores(self) -> None:
        self._pool.do_chores()
        self._tracker.look_around()
        self.counters.set("waiting_searches", self._searches)
        self.counters.set("waiting_writes", self._writes)

    def close(self) -> None:
        self._tracker.close()
        self._pool.close()

    async def _state(self) -> State:
        return self._tracker.fresh() or await self._tracker.latest()

    async def _gather(
        self, search: Search, view: View | None, budget: Budget
    ) -> tuple[State, Result]:
        state = await self._state()
        try:
            return state, await Gathering(state, search, view, budget).result()
        except SearchnodeError as error:  # As after this worker was paused for long.
            if error.code not in ("generation_gone", "shard_down"):
                raise
            is_gone, former = error.code == "generation_gone", state
            state = await self._tracker.advance(list(range(len(state.shards) * is_gone)))
            if not is_gone and state.topology is former.topology:
                raise
        return state, await Gathering(state, search, view, budget).result()

    def _count(self, started: int, is_partial: bool = False) -> int:
        took = time.perf_counter_ns() - started
        self.counters.count_query(took, is_partial)
        return took

    async def _ask_every_node(
        self, method: str, path: str, seconds: float
    ) -> dict[NodeAddress | None, bytes]:
        replicas = self._tracker.replicas
        asks = (asyncio.wait_for(each.ask(method, path), seconds) for each in replicas.values())
        outcomes = zip(replicas, await settled(asks), strict=True)
        return {node: got[1] for node, got in outcomes if isinstance(got, tuple) and got[0] == 200}

    async def _targets(self, body: bytes, budget: Budget) -> bytes:
        """For Prometheus' HTTP service discovery."""
        return _encode(
            [
                {
                    "targets": [address.url.removeprefix("http://")],
                    "labels": {"shard": str(shard), "replica": str(replica)},
                }
                for shard, replicas in enumerate(self._tracker.state.topology.nodes)
                for replica, address in enumerate(replicas)
                if address is not None
            ]
        )


def _is_cached(search: Search) -> bool:
    return search.cache and not search.explain


def _key(search: Search, view: View | None) -> bytes:
    return _encode((search, view))


def _without_projections(caches: CacheSettings) -> CacheSettings:
    return msgspec.structs.replace(caches, projection_cache=0)
