"""Has Ray run the nodes of the published build, and tells the integrator where they are."""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from searchnode.base.messages import report
from searchnode.base.processes import start_module
from searchnode.cluster.actors import POLL_EVERY, Fleet
from searchnode.cluster.manifest import Manifest
from searchnode.cluster.messages import Topology
from searchnode.cluster.shard_node import NodeSettings
from searchnode.errors import SearchnodeError
from searchnode.updates.plans import awaits_rebuild

# For searches that began on the old build, beyond their two deadlines.
OVERLAP = 3.0


class Deployment:
    def __init__(self, directory: Path, replicas: int, settings: NodeSettings, path: Path) -> None:
        self._directory, self._replicas, self._settings = directory.resolve(), replicas, settings
        self._path = path  # of the topology
        self._is_ending = threading.Event()
        self._fleets: list[Fleet] = []  # the one that serves, and any that is coming up
        self._retiring: dict[Fleet, float] = {}  # with when
        self._last_build = ""
        self._written: Topology | None = None
        self._rebuilding: subprocess.Popen[bytes] | None = None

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
                fleet.leave()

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
            self._rebuild_if_due()
            for fleet in [each for each, due in self._retiring.items() if due < time.monotonic()]:
                fleet.leave()
                del self._retiring[fleet]

    def _rebuild_if_due(self) -> None:
        is_free = self._rebuilding is None or self._rebuilding.poll() is not None
        if is_free and not self._settings.limits.read_only and awaits_rebuild(self._directory):
            with suppress(OSError):  # It is tried again.
                job = "searchnode.cluster.rebuilding"
                self._rebuilding = start_module(job, [self._directory], subprocess.DEVNULL)

    def _switch_when_up(self) -> None:
        coming = self._fleets[1]
        coming.poll()
        if coming.failure is not None:
            report(f"The new build cannot be served. {coming.failure}")
            self._retiring[self._fleets.pop()] = 0
        elif coming.is_up:
            overlap = 2 * self._settings.limits.deadline + OVERLAP
            self._retiring[self._fleets.pop(0)] = time.monotonic() + overlap

    def _write(self, topology: Topology) -> None:
        if topology != self._written:
            topology.write(self._path)
            self._written = topology
