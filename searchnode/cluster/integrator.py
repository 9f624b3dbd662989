"""The query integrator: a cluster behind the routes of one node, with its result cache."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec
import xxhash

from searchnode.cache.results import add_fill, open_result_cache
from searchnode.cache.settings import CacheSettings
from searchnode.cluster.gathering import Gatherer, settled
from searchnode.cluster.manifest import shard_of
from searchnode.cluster.messages import NodeAddress, Topology
from searchnode.cluster.replicas import Replica, Shard
from searchnode.cluster.shard_service import READ_ONLY
from searchnode.errors import DocumentError, QueryError, SearchnodeError
from searchnode.index.schema.documents import id_key
from searchnode.metrics.counters import (
    WorkerMetrics,
    as_stats,
    schema_stats,
    summed_levels,
    summed_parts,
)
from searchnode.native.base.budget import Budget
from searchnode.native.cache.result_cache import Cached
from searchnode.native.engine.responses import render, with_time
from searchnode.node import Hosting
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body, encode_in_parts
from searchnode.server.errors import describe
from searchnode.server.replies import LARGE
from searchnode.service.errors import overloaded
from searchnode.service.interface import Answer, Batch, Later, Limits, Service, answered
from searchnode.store.memory import allowed_memory

# For a node's queue and the network, beyond the deadline of its search.
GRACE = 1.0
LONGEST_SURVEY = 2.0
LONGEST_CLEARING = 15.0

_encode = msgspec.json.Encoder().encode


class Integrator(Service):
    def __init__(
        self, topology: Path, caches: CacheSettings, key: str, hosting: Hosting, limits: Limits
    ) -> None:
        self._path, self._caches, self._key = topology, caches, key or None
        self._limits = limits._replace(read_only=READ_ONLY)
        self._metrics = WorkerMetrics(hosting.metrics_folder)
        self.counters = self._metrics.counters
        self.own_routes = {("GET", "/targets"): self._targets}
        size = caches.size("result")
        largest = allowed_memory() if size.share else size.fixed
        folder = hosting.metrics_folder if hosting.workers > 1 else None
        self._results = open_result_cache(caches, self.counters, largest, folder)
        self._replicas: dict[NodeAddress, Replica] = {}
        self._known, self._build, self._under_way = b"", b"", 0
        self.do_chores()

    def start(self, search: Search, view: View | None = None) -> Answer | Later:
        started = time.perf_counter_ns()
        found = self._results.find(self._build, _encode(search)) if _is_cached(search) else None
        if found is None:
            return partial(self.answer, search)
        return with_time(found.content, self._count(started)), True

    async def answer(self, search: Search, budget: Budget) -> Answer:
        if self._under_way >= self._limits.queue:
            raise overloaded(f"{self._under_way} searches are under way")
        started, build = time.perf_counter_ns(), self._build
        self._under_way += 1
        taken_before = budget.bytes_taken
        try:
            result = await self._gatherer.search(search, budget)
        finally:
            self._under_way -= 1
        size, took = budget.bytes_taken - taken_before, self._count(started, result.partial)
        rendered = None if result.partial or size > LARGE else render(result)
        if _is_cached(search):
            self._results.add(build, Cached(_encode(search), rendered, took) if rendered else None)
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
                batch.add((await answered(self.start(search), budget))[0])
            except SearchnodeError as error:
                batch.add(describe(error)[1])
        return batch.finish()

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        shards = self._gatherer.shards
        try:
            shard = shards[shard_of(key := id_key(id), len(shards))]
            return await shard.ask("GET", f"/documents/{quote(key, safe='')}")
        except DocumentError:
            return None

    def require_writable(self) -> None:
        self._limits.require_writable()

    async def metrics(self) -> dict[str, Any]:
        """Its own. The nodes count theirs, and /targets tells Prometheus of them."""
        self.do_chores()
        manifest, metrics = self._gatherer.topology.manifest, self._metrics.read()
        add_fill(self._results, metrics["levels"]["result"])
        return {
            "documents": manifest.documents,
            "segments": len(manifest.shards),
            "generation": manifest.generation,
            **schema_stats(manifest.schema),
            "posting_bytes": manifest.posting_bytes,
        } | metrics

    async def stats(self) -> dict[str, Any]:
        """With the levels of the nodes that answer."""
        stats, topology = (
            as_stats(await self.metrics(), self._caches.policy),
            self._gatherer.topology,
        )
        answers = await self._ask_every_node("GET", "/stats", LONGEST_SURVEY)
        nodes = [msgspec.json.decode(answer) for answer in answers.values()]
        stats |= summed_parts(nodes)
        stats["levels"] |= summed_levels(nodes) | {"result": stats["levels"]["result"]}
        for name in ("postings_decoded", "list_bytes"):
            stats[name] = sum(node[name] for node in nodes)
        shards = [
            [{"is_up": each in answers} | (msgspec.to_builtins(each) or {}) for each in replicas]
            for replicas in topology.nodes
        ]
        return stats | {"build": topology.manifest.build, "shards": shards}

    async def clear_caches(self) -> None:
        await self._ask_every_node("DELETE", "/caches", LONGEST_CLEARING)
        self._metrics.ask_all_to_clear()
        self.do_chores()
        await asyncio.to_thread(self._metrics.wait_until_cleared)

    async def require_ready(self) -> None:
        await asyncio.gather(*(shard.ask("GET", "/readyz") for shard in self._gatherer.shards))

    def do_chores(self) -> None:
        if self.counters.is_asked_to_clear:
            self._results.clear()
            self.counters.is_asked_to_clear = False
        with suppress(FileNotFoundError):  # The server was killed, and this worker is ending.
            if (content := self._path.read_bytes()) != self._known:
                self._follow(msgspec.json.decode(content, type=Topology))
                self._known = content

    def close(self) -> None:
        self._metrics.close()

    def _follow(self, topology: Topology) -> None:
        """A search that is under way keeps its gatherer, and so stays within one build."""
        addresses = [list(filter(None, replicas)) for replicas in topology.nodes]
        self._replicas = {
            address: self._replicas.get(address) or Replica(address, self._key)
            for replicas in addresses
            for address in replicas
        }
        patience = self._limits.deadline + GRACE if self._limits.deadline else None
        shards = [
            Shard(number, [self._replicas[address] for address in replicas], patience)
            for number, replicas in enumerate(addresses)
        ]
        self._gatherer = Gatherer(topology, shards)
        if self._build != topology.manifest.build.encode():
            self._build = topology.manifest.build.encode()
            budget = self._caches.size("result").in_bytes(topology.manifest.posting_bytes)
            self._results.entries.set_capacity(budget)
            self._results.follow(self._build, xxhash.xxh3_64_intdigest(self._build))

    def _count(self, started: int, is_partial: bool = False) -> int:
        took = time.perf_counter_ns() - started
        self.counters.count_query(took, is_partial)
        return took

    async def _ask_every_node(
        self, method: str, path: str, seconds: float
    ) -> dict[NodeAddress | None, bytes]:
        replicas = self._replicas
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
                for shard, replicas in enumerate(self._gatherer.topology.nodes)
                for replica, address in enumerate(replicas)
                if address is not None
            ]
        )


def _is_cached(search: Search) -> bool:
    return search.cache and not search.explain
