"""Has Ray run the nodes of the published build, and tells the integrator where they are."""

import secrets
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ray

from searchnode.cluster.manifest import Manifest, shard_path
from searchnode.cluster.messages import NodeAddress, Topology
from searchnode.cluster.runtime import failure_of
from searchnode.cluster.shard_node import NodeSettings, ShardNode
from searchnode.errors import SearchnodeError

POLL_EVERY = 0.25
# For searches that began on the old build, beyond their two deadlines.
OVERLAP = 3.0
LONGEST_STOP = 20.0


class ShardActor(ShardNode):
    def __init__(self, shard: Path, name: str, settings: NodeSettings) -> None:
        super().__init__(shard, name, ray.util.get_node_ip_address(), settings)


class Fleet:
    """The actors of one build. Ray spreads them over its machines, and restarts one that dies."""

    def __init__(
        self, directory: Path, manifest: Manifest, replicas: int, settings: NodeSettings
    ) -> None:
        self.manifest, self._replicas = manifest, replicas
        actor: Any = ray.remote(ShardActor)
        # No core is reserved, or on small machines the next build would wait for one for ever.
        actor = actor.options(
            num_cpus=0, memory=1 << 20, max_restarts=-1, scheduling_strategy="SPREAD"
        )
        self._actors = [
            actor.remote(
                shard_path(directory, manifest.build, shard),
                f"searchnode-shard-{shard}-{secrets.token_hex(8)}",
                settings,
            )
            for shard in range(len(manifest.shards))
            for _ in range(replicas)
        ]
        self._questions = [each.address.remote() for each in self._actors]
        self.failure: SearchnodeError | None = None  # why a node could not start
        self._addresses: list[NodeAddress | None] = [None] * len(self._actors)

    @property
    def is_up(self) -> bool:
        return all(self._addresses)

    def poll(self) -> Topology:
        """A node that is silent keeps its last address."""
        answered, _ = ray.wait(
            self._questions, num_returns=len(self._questions), timeout=POLL_EVERY
        )
        for place, actor in enumerate(self._actors):
            if (question := self._questions[place]) not in answered:
                continue
            self._questions[place], self._addresses[place] = actor.address.remote(), None
            try:
                self._addresses[place] = ray.get(question)
                if self._addresses[place] is None:
                    ray.kill(actor, no_restart=False)
            except ray.exceptions.RayError as error:
                if getattr(error, "actor_init_failed", False):
                    self.failure = failure_of(error)
        starts = range(0, len(self._actors), self._replicas)
        return Topology(self.manifest, [self._addresses[i : i + self._replicas] for i in starts])

    def stop(self) -> None:
        stops = [actor.stop.remote() for actor in self._actors]
        ray.wait(stops, num_returns=len(stops), timeout=LONGEST_STOP)
        for actor in self._actors:
            ray.kill(actor)


class Deployment:
    def __init__(self, directory: Path, replicas: int, settings: NodeSettings, path: Path) -> None:
        self._directory, self._replicas, self._settings = directory.absolute(), replicas, settings
        self._path = path  # of the topology
        self._is_ending = threading.Event()
        self._fleets: list[Fleet] = []  # the one that serves, and any that is coming up
        self._retiring: dict[Fleet, float] = {}  # with when
        self._last_build = ""
        self._written: Topology | None = None

    @contextmanager
    def running(self) -> Iterator[Manifest]:
        """From when every node answers."""
        watcher = threading.Thread(target=self._watch, name="deployment")
        try:
            first = self._start(Manifest.read(self._directory))
            while not first.is_up:
                self._write(first.poll())
                if first.failure is not None:
                    raise first.failure
            watcher.start()
            yield first.manifest
        finally:
            self._is_ending.set()
            if watcher.is_alive():
                watcher.join()
            for fleet in [*self._fleets, *self._retiring]:
                fleet.stop()

    def _start(self, manifest: Manifest) -> Fleet:
        self._last_build = manifest.build
        self._fleets.append(Fleet(self._directory, manifest, self._replicas, self._settings))
        return self._fleets[-1]

    def _watch(self) -> None:
        while not self._is_ending.wait(POLL_EVERY):
            if len(self._fleets) > 1:
                self._switch_when_up()
            else:
                with suppress(SearchnodeError, OSError):  # The old build serves on.
                    if (manifest := Manifest.read(self._directory)).build != self._last_build:
                        self._start(manifest)
            self._write(self._fleets[0].poll())
            for fleet in [each for each, due in self._retiring.items() if due < time.monotonic()]:
                fleet.stop()
                del self._retiring[fleet]

    def _switch_when_up(self) -> None:
        coming = self._fleets[1]
        coming.poll()
        if coming.failure is not None:
            print(f"searchnode: The new build cannot be served. {coming.failure}", file=sys.stderr)
            self._retiring[self._fleets.pop()] = 0
        elif coming.is_up:
            overlap = 2 * self._settings.limits.deadline + OVERLAP
            self._retiring[self._fleets.pop(0)] = time.monotonic() + overlap

    def _write(self, topology: Topology) -> None:
        if topology != self._written:
            topology.write(self._path)
            self._written = topology
