"""What a node's caches need besides searches: writing, warming, pricing and balancing."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from searchnode.base.disks import DISKS, Disk
from searchnode.cache.budgeted import Budgeted
from searchnode.cache.chores import Chore, Chores
from searchnode.cache.projections.level import ProjectionCache
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.spool import Spool
from searchnode.cache.warmth import Warmth
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.cached_lists import SegmentCaches
from searchnode.native.cache.cost_model import READ_COST
from searchnode.native.store.policy import Policy

CACHE_FOLDER = "cache"
# A read is priced by the mean of so many, and what it was before counts for so much.
PRICED_READS, KEPT_PRICE = 64, 0.8


class Hosting(NamedTuple):
    """How a server or a replay runs a node."""

    workers: int = 1  # that share the memory budgets
    metrics_folder: Path | None = None  # where they count
    # For the caches' files, instead of the index's own. The node then acts by no clock, and has no
    # thread: what would be done in the background waits for `do_chores`.
    private_folder: Path | None = None
    block_policy: Callable[[int], Policy] | None = None  # one that has no name
    disk: Disk | None = None  # whose price of a read it takes, and does not measure
    stays_warm: bool = True  # Whether it loads the hot entries of the last run, and saves its own.
    is_served: bool = False  # It divides its memory as a server does, also without their folder.
    budget: Budgeted | None = None  # one that it shares with the nodes of other indexes


class Upkeep:
    """For one thread at a time."""

    def __init__(
        self,
        directory: Path,
        settings: CacheSettings,
        hosting: Hosting,
        host: Budgeted,
        caches: SegmentCaches,
        counters: Counters,
        planned: Spool,
    ) -> None:
        assert host.blocks is not None
        self._host, self._caches, self._counters = host, caches, counters
        self._is_private, self._is_priced = bool(hosting.private_folder), hosting.disk is not None
        self._priced = 0, 0  # the reads so far, and their nanoseconds
        caches.read_price = READ_COST + 1e6 * (hosting.disk or DISKS["nvme"]).milliseconds
        folder = hosting.private_folder or directory / CACHE_FOLDER
        self.projections: ProjectionCache | None = None
        self._of_projections = folder, planned, hosting.workers
        self._warmth: Warmth | None = None
        if hosting.stays_warm and not self._is_private:
            self._warmth = Warmth(folder, host.blocks, host.warming, counters)
        self._duties: list[Chore] = [self._warmth] if self._warmth else []
        self._chores = Chores(self._duties)
        self.use(settings)

    def use(self, settings: CacheSettings) -> None:
        """Projections start once they have a size."""
        if self.projections is None and not settings.size("projection").is_zero:
            folder, planned, workers = self._of_projections
            self.projections = ProjectionCache(
                folder, settings, self._counters, planned, workers, self._is_private
            )

    @property
    def is_warming(self) -> bool:
        return self._warmth is not None and not self._warmth.warming.is_warm

    def start(self, snapshot: Snapshot) -> None:
        """So that the first query has the stored projections, and those of a plan."""
        if self.projections is not None:
            self.projections.follow(snapshot, self._host.shares)
            while self.projections.is_due():
                self.projections.work(is_starting=True)

    def follow(self, snapshot: Snapshot) -> None:
        """To be called several times a second. Unless it is private, it waits for nothing."""
        if self._warmth is not None:
            self._warmth.follow(snapshot)
        if (projections := self.projections) is not None:
            projections.follow(snapshot, self._host.shares)
            if projections not in self._duties:
                self._duties.insert(0, projections)
        if self._is_private:
            self._chores.do_all()
        else:
            self._host.balance()
            self._price_reads()
            self._chores.start_if_due()
        self._caches.projections = projections.projections if projections else None
        self._caches.counts_projections = projections is not None

    def do_chores(self, snapshot: Snapshot) -> None:
        self._host.balance()
        self._chores.wait()
        if self.projections is not None:
            self.projections.follow(snapshot, self._host.shares, takes_all=True)
        self._chores.do_all()
        self.follow(snapshot)

    def forget(self) -> None:
        """What was on its way into the caches, which are being emptied."""
        if self._warmth is not None:
            self._warmth.stop_loading()
        if self.projections is not None:
            self.projections.forget_built()

    def close(self) -> None:
        """It lets go of the index too."""
        self._caches.projections = None
        self._chores.stop()
        if self._warmth is not None:
            self._warmth.save()
        if self.projections is not None:
            self.projections.close()
        self.projections = self._warmth = None
        self._duties.clear()

    def _price_reads(self) -> None:
        reads, nanoseconds = self._counters.reads_so_far()
        if not self._is_priced and reads >= self._priced[0] + PRICED_READS:
            mean = READ_COST + (nanoseconds - self._priced[1]) / (reads - self._priced[0])
            self._caches.read_price += (1 - KEPT_PRICE) * (mean - self._caches.read_price)
            self._priced = reads, nanoseconds
