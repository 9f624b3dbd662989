"""A worker's side of the projection cache: finding the builder's directory, or starting a builder.

Nothing here may fail a search. Without a directory, a worker reads whole lists.
"""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import lmdb
import msgspec
import xxhash

from searchnode.base.forking import NO_FORK
from searchnode.base.processes import start_module
from searchnode.cache.projections.builder import CacheBuilder
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.projections.store import StoreReader, store_path
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.spool import NO_PAIRS, Spool
from searchnode.errors import DamagedIndexError
from searchnode.index.snapshot import Snapshot
from searchnode.metrics.counters import WorkerMetrics
from searchnode.native.cache.directory import Directory
from searchnode.native.cache.projections import Projections
from searchnode.store.folder import Folder
from searchnode.store.locking import try_lock

# Under these, a query is over sooner than a projection is found: the length of its shortest
# list, and its cost in the units of the cost model.
THRESHOLDS = {"time": (2048, 20_000), "scan": (1, 0)}
# A plan's pairs are to save blocks as well. So a query looks for them unless the lexicon itself
# holds its shortest list, and takes any that is a few blocks long.
MIN_PLANNED_LEAD, ALWAYS_TAKEN = 17, 20_000
# An index whose segments are all smaller gets no builder.
MIN_DOCUMENTS = 4096
FIRST_RETRY, LAST_RETRY = 1.0, 300.0
LONGEST_EXIT = 30
LONGEST_CLEARING = 5
# A restarted node waits this long to have its projections from the first query on.
LONGEST_START = 0.4
# And this long for those of a plan to be built.
LONGEST_PLANNED_START = 60


class ProjectionClient:
    """Its subclasses say where the builder runs."""

    def __init__(
        self,
        folder: Path,
        settings: CacheSettings,
        metrics: WorkerMetrics,
        planned: Spool = NO_PAIRS,
    ) -> None:
        self.projections: Projections | None = None
        self._folder = CacheFolder(folder)
        self._settings = settings
        self._metrics = metrics
        self._planned = planned
        self._directory: Directory | None = None
        self._directory_inode = 0

    @property
    def fill(self) -> tuple[int, int] | None:
        """The bytes in use and the budget, if there is a builder."""
        return None if self._directory is None else self._directory.fill

    def refresh(self, snapshot: Snapshot) -> None:
        try:
            self._ensure_builder(snapshot)
            inode = self._folder.directory.stat().st_ino
            if inode != self._directory_inode or (self._directory and self._directory.was_cut):
                self._attach(inode)
            if self._directory is not None and not self._directory.is_retired:
                return
        except (OSError, ValueError, lmdb.Error, DamagedIndexError):
            pass
        self._detach()

    def wait_for_stored(self, snapshot: Snapshot) -> None:
        """Gives a builder that is starting a moment to publish what an earlier one stored."""

    @property
    def longest_wait(self) -> float:
        """The seconds that a directory may still take; 0 if it is there, or none is coming."""
        return 0

    def clear(self) -> None:
        if self._directory is not None:
            self._directory.ask_to_clear()
            self._wait_until_retired(self._directory)

    def close(self) -> None:
        self._detach()

    def disown(self) -> None:
        """For a forked child: lets go of the builder, which is the parent's, without ending it."""

    def _ensure_builder(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def _wait_until_retired(self, directory: Directory) -> None:
        raise NotImplementedError

    def _name_of(self, store_id: int) -> int:
        """What tells the store's blocks from others in the block cache."""
        return store_id

    def _attach(self, inode: int) -> None:
        directory = self._folder.open_directory()
        store = StoreReader(store_path(self._folder.path, directory.store_id))
        benefit = self._settings.projection_benefit
        lead, cost, taken = *THRESHOLDS[benefit], 0
        if self._planned:
            lead, taken = min(lead, MIN_PLANNED_LEAD), ALWAYS_TAKEN
        identity = xxhash.xxh3_128_intdigest(b"projections", self._name_of(directory.store_id))
        projections = Projections(directory, identity, store.read_block, benefit, lead, cost, taken)
        self.projections, self._directory, self._directory_inode = projections, directory, inode

    def _detach(self) -> None:
        self.projections, self._directory, self._directory_inode = None, None, 0


class SharedProjections(ProjectionClient):
    """The index's own cache. Whoever gets the lock starts the builder, as a process."""

    def __init__(
        self,
        directory: Path,
        settings: CacheSettings,
        metrics: WorkerMetrics,
        planned: Spool = NO_PAIRS,
    ) -> None:
        super().__init__(CacheFolder.of(directory).path, settings, metrics, planned)
        self._has_builder = False  # of this node or another, at the last look
        self._index = directory
        self._process: subprocess.Popen[bytes] | None = None
        self._next_start = 0.0
        self._retry = FIRST_RETRY

    @property
    def longest_wait(self) -> float:
        if self._directory is not None or not self._has_builder:
            return 0
        return LONGEST_PLANNED_START if self._planned else LONGEST_CLEARING

    def wait_for_stored(self, snapshot: Snapshot) -> None:
        if not self._planned and (self._process is None or not self._folder.has_store()):
            return
        deadline = time.monotonic() + (LONGEST_PLANNED_START if self._planned else LONGEST_START)
        while self.projections is None and self._has_builder and time.monotonic() < deadline:
            time.sleep(0.005)
            self.refresh(snapshot)

    def close(self) -> None:
        super().close()
        process, self._process = self._process, None
        if process is None:
            return
        try:
            # A byte, since a child that native code forked may hold the pipe open.
            process.communicate(b"\n", LONGEST_EXIT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    def disown(self) -> None:
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            process.stdin.close()
            process.returncode = 0  # It is no child of ours, to wait for or to warn of.

    def _ensure_builder(self, snapshot: Snapshot) -> None:
        self._has_builder = self._process is not None and self._process.poll() is None
        if self._has_builder:
            return
        if all(info.documents < MIN_DOCUMENTS for info in snapshot.catalog.segments):
            return
        if self._process is not None and self._process.returncode == 0:  # Its folder was moved.
            self._process.communicate()
            self._process, self._next_start, self._retry = None, 0.0, FIRST_RETRY
        self._folder.path.mkdir(exist_ok=True)
        with (
            NO_FORK,
            Folder(self._folder.path) as folder,
            folder.open(self._folder.lock.name, "ab") as lock,
        ):
            if not try_lock(lock.fileno()):
                self._has_builder = True
                return
            # A killed builder left it. Nobody may use the store until the next one has checked it.
            folder.remove(self._folder.directory.name)
            if time.monotonic() >= self._next_start:
                self._next_start = time.monotonic() + self._retry
                self._retry = min(2 * self._retry, LAST_RETRY)
                self._start_builder(folder.descriptor, lock.fileno())
                self._has_builder = True

    def _start_builder(self, folder: int, lock: int) -> None:
        if self._process is not None:
            self._process.communicate()
        settings = msgspec.json.encode(self._settings)
        with tempfile.TemporaryFile(dir=self._folder.path) as planned:
            planned.write(self._planned.content)
            planned.flush()
            files = folder, lock, self._metrics.fileno(), planned.fileno()
            self._process = start_module(
                "searchnode.cache.projections.builder_process",
                [self._index, settings, *map(str, files)],
                subprocess.DEVNULL,
                files,
            )

    def _wait_until_retired(self, directory: Directory) -> None:
        deadline = time.monotonic() + LONGEST_CLEARING
        while not directory.is_retired and time.monotonic() < deadline:
            time.sleep(0.005)


class PrivateProjections(ProjectionClient):
    """A cache of one node's own, whose builder acts only in `step`. So a replay repeats exactly."""

    def __init__(
        self,
        folder: Path,
        snapshot: Snapshot,
        settings: CacheSettings,
        metrics: WorkerMetrics,
        planned: Spool = NO_PAIRS,
    ) -> None:
        super().__init__(folder, settings, metrics, planned)
        folder.mkdir(exist_ok=True)
        self.builder = CacheBuilder(snapshot, folder, settings, metrics.counters, planned)
        self._snapshot = snapshot
        self._stores: dict[int, int] = {}

    def close(self) -> None:
        super().close()
        with suppress(OSError):
            self.builder.close()

    def _ensure_builder(self, snapshot: Snapshot) -> None:
        if snapshot is not self._snapshot:
            self._snapshot = snapshot
            self.builder.follow(snapshot)

    def _name_of(self, store_id: int) -> int:
        """The same in every run, for a policy that has recorded one."""
        return self._stores.setdefault(store_id, len(self._stores))

    def _wait_until_retired(self, directory: Directory) -> None:
        self.builder.step()
