"""Keeps an integrator's worker up with the topology, and with the shards' commits.

A commit is searched only once a replica has copied it, so no search waits for a large merge.
"""

import asyncio
from array import array
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from searchnode.cache.pool import Pool
from searchnode.cluster.collection import Collection, engine_for, open_shards
from searchnode.cluster.commits import SearchedCommits, unpacked
from searchnode.cluster.messages import OPEN, NodeAddress, Topology, encode
from searchnode.cluster.replicas import Replica, Shard
from searchnode.errors import SearchnodeError
from searchnode.index.catalog import read_catalog
from searchnode.index.follower import catalog_stamp


class State(NamedTuple):
    """A search keeps to one."""

    topology: Topology
    shards: list[Shard]
    collection: Collection


class Tracker:
    def __init__(
        self, directory: Path, topology: Path, key: str | None, patience: float | None, pool: Pool
    ) -> None:
        self.directory, self._path, self._key, self._patience = directory, topology, key, patience
        self._pool, self._engine = pool, engine_for(pool)
        self._commits = SearchedCommits(topology.with_suffix(".commits"))
        self.replicas: dict[NodeAddress, Replica] = {}
        self._content, self._seen, self._stamps = b"", b"", list[object]()
        self._loading = asyncio.Lock()
        self._advancing: dict[int, asyncio.Lock] = {}
        self._looking: asyncio.Task[None] | None = None
        first = self._read_topology()
        assert first is not None
        self._use(first, self._open(first, [0] * len(first.nodes), None))

    def fresh(self) -> State | None:
        """None if there is a commit to open first."""
        return self.state if self._commits.read(len(self.state.shards)) == self._seen else None

    async def latest(self) -> State:
        async with self._loading:
            former = self.state
            topology = self._read_topology() or former.topology
            seen = self._commits.read(len(topology.nodes))
            if topology is not former.topology or seen != self._seen:
                build, *wanted = unpacked(seen)
                is_same = topology.manifest.build == former.topology.manifest.build
                known = former.collection if is_same else None
                if build != topology.manifest.generation:
                    wanted = list(known.generations) if known else [0] * len(wanted)
                try:
                    if known is None or tuple(wanted) != known.generations:
                        known = await asyncio.to_thread(self._open, topology, wanted, known)
                except BaseException:
                    self._content = b""
                    raise
                self._use(topology, known)
        return self.state

    async def advance(self, numbers: list[int]) -> State:
        """To the latest commits of these shards, for every worker."""
        state = await self.latest()
        await asyncio.gather(*(self._advance(state, n) for n in numbers if n < len(state.shards)))
        return await self.latest()

    def look_around(self) -> None:
        """For the commits of merges, and of other integrators."""
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._look_around())

    def close(self) -> None:
        if self._looking is not None:
            self._looking.cancel()
        self._commits.close()

    async def _look_around(self) -> None:
        with suppress(SearchnodeError, OSError):  # A search, or /readyz, reports it.
            paths = (await self.latest()).topology.manifest.paths(self.directory)
            if (stamps := list[object](map(catalog_stamp, paths))) != self._stamps:
                await self.advance(list(range(len(paths))))
                self._stamps = stamps

    async def _advance(self, state: State, number: int) -> None:
        manifest = state.topology.manifest
        async with self._advancing.setdefault(number, asyncio.Lock()):
            path = manifest.paths(self.directory)[number]
            generation = (await asyncio.to_thread(read_catalog, path)).generation
            build, *searched = unpacked(self._commits.read(len(state.shards)))
            if build == manifest.generation and generation > searched[number]:
                await state.shards[number].ask_all("POST", OPEN, encode(generation))
                searched[number] = generation
                self._commits.raise_to(build, searched)

    def _read_topology(self) -> Topology | None:
        """If it has changed."""
        with suppress(FileNotFoundError):  # The server was killed, and this worker is ending.
            if (content := self._path.read_bytes()) != self._content:
                self._content = content
                return msgspec.json.decode(content, type=Topology)
        return None

    def _open(self, topology: Topology, wanted: list[int], known: Collection | None) -> Collection:
        paths = topology.manifest.paths(self.directory)
        shards = open_shards(paths, wanted, known.shards if known else (), self._pool)
        return Collection(topology.manifest.build, shards, self._engine)

    def _use(self, topology: Topology, collection: Collection) -> None:
        former = getattr(self, "state", None)
        if former is not None and former.topology is topology:
            shards = former.shards
        else:
            shards = self._shards_of(topology)
            for number in range(len(shards), len(former.shards) if former else 0):
                self._pool.count(str(number), None)
        self.state = State(topology, shards, collection)
        self._pool.size_caches()
        self._pool.results.follow(collection, collection.id)
        self._commits.raise_to(topology.manifest.generation, collection.generations)
        self._seen = array("Q", [topology.manifest.generation, *collection.generations]).tobytes()

    def _shards_of(self, topology: Topology) -> list[Shard]:
        self.replicas = {
            address: self.replicas.get(address) or Replica(address, self._key)
            for replicas in topology.nodes
            for address in filter(None, replicas)
        }
        return [
            Shard(number, [self.replicas[each] for each in filter(None, replicas)], self._patience)
            for number, replicas in enumerate(topology.nodes)
        ]
