"""One budget, block cache, result cache and set of counters for all the indexes of a server."""

import threading
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from searchnode.cache.budgeted import Budgeted
from searchnode.cache.settings import BLOCK_POLICIES, CacheSettings
from searchnode.cache.shares import MIN_DOCUMENTS, Footprint, Shares
from searchnode.cache.upkeep import Hosting
from searchnode.cache.warmth import Warming
from searchnode.errors import missing_index
from searchnode.index.catalog import Catalog
from searchnode.index.segment import Opening
from searchnode.index.snapshot import Snapshot
from searchnode.metrics.counters import WorkerMetrics
from searchnode.native.base.counters import Counters
from searchnode.native.cache.result_cache import ResultCache
from searchnode.native.store.block_cache import BlockCache
from searchnode.native.store.policy import Policy
from searchnode.store.memory import RESIDENT


class Counted(NamedTuple):
    footprint: Footprint = Footprint()
    projected_bytes: int = 0  # its postings, if it is large enough to have projections
    segments: tuple[int, ...] = ()


class Pool(Budgeted):
    """Every index counts, open or not, so that all workers come to the same shares."""

    def __init__(self, settings: CacheSettings, hosting: Hosting) -> None:
        folder = hosting.metrics_folder if hosting.workers > 1 else None
        super().__init__(settings, hosting.workers, 0, folder, is_served=True)
        self.metrics = self.open_metrics(hosting.metrics_folder)
        self.results = self.open_results(self.metrics.counters, ())
        self.open_blocks(BLOCK_POLICIES[settings.block_policy](0), self.metrics.counters)
        self.shares = self._divide(Footprint(), 0)
        self._counted: dict[str, Counted] = {}
        self._total, self._lock = Counted(), threading.Lock()

    def count(self, name: str, catalog: Catalog | None) -> None:
        """None is an index that is gone."""
        now = Counted()
        if catalog is not None:
            is_large = any(info.documents >= MIN_DOCUMENTS for info in catalog.segments)
            ids = tuple(info.id for info in catalog.segments)
            now = Counted(Footprint.of(catalog), catalog.posting_bytes * is_large, ids)
        with self._lock:
            former = self._counted.pop(name, Counted())
            if catalog is not None:
                self._counted[name] = now
            sizes = zip(self._total.footprint, former.footprint, now.footprint, strict=True)
            self._total = Counted(
                Footprint(*(total - old + new for total, old, new in sizes)),
                self._total.projected_bytes - former.projected_bytes + now.projected_bytes,
            )
            self._apply(self._divide(self._total.footprint, 0))
        if self.folder is not None:
            for id in set(former.segments) - set(now.segments):
                (self.folder / f"{id:016x}{RESIDENT}").unlink(missing_ok=True)

    def do_chores(self) -> None:
        """For its owner, several times a second."""
        if self.metrics.counters.is_asked_to_clear:
            self.clear_caches()
            self.metrics.counters.is_asked_to_clear = False
        self.size_caches()
        self.balance()

    def change_all(self, settings: CacheSettings) -> None:
        with self._lock:
            self.change(settings, self._total.footprint)

    def shares_of(self, name: str) -> Shares:
        """Projections divide by the sizes of the indexes' postings."""
        shares, own = self.shares, self._counted.get(name, Counted()).projected_bytes
        total = max(self._total.projected_bytes, own, 1)
        return shares._replace(
            projection=shares.projection * own // total, directory=shares.directory * own // total
        )


class Member(Budgeted):
    """What the node of one index has of a pool."""

    def __init__(self, pool: Pool, name: str) -> None:
        self._pool, self._name = pool, name
        self.blocks, self.folder, self.evaluators = pool.blocks, pool.folder, pool.evaluators
        self.is_warm = self._has_begun = False

    @property
    def warming(self) -> Warming:
        """The block cache knows only of its first index."""
        return self

    def begin_warming(self) -> bool:
        is_first, self._has_begun = not self._has_begun, True
        return is_first

    def end_warming(self) -> None:
        self.is_warm = True

    def open_metrics(self, folder: Path | None) -> WorkerMetrics:
        return self._pool.metrics

    def open_blocks(self, policy: Policy, counters: Counters) -> BlockCache:
        assert self.blocks is not None
        return self.blocks

    def open_results(self, counters: Counters, levels: Collection[str]) -> ResultCache:
        return self._pool.results.for_index(self._name.encode())

    def opening(self, catalog: Catalog) -> Opening:
        self._pool.count(self._name, catalog)
        self.shares = self._pool.shares_of(self._name)
        return Opening(self.shares.is_direct, self._pool.metrics.counters, self.folder)

    def change(self, settings: CacheSettings, catalog: Catalog | Footprint) -> None:
        """The pool's owner does it, once for all."""

    def wants_anew(self, snapshot: Snapshot) -> bool:
        """Other indexes have grown or shrunk, so that all fit in memory or no longer do."""
        return snapshot.is_direct != self._pool.shares.is_direct

    def note_missing(self) -> None:
        raise missing_index(self._name)

    def follow(self, snapshot: Snapshot) -> None:
        self.shares = self._pool.shares_of(self._name)

    def balance(self) -> None:
        """The pool's owner does it, once for all."""

    def read_metrics(self, projected_bytes: int) -> dict[str, Any]:
        metrics = self._pool.read_metrics(projected_bytes)
        metrics["levels"]["projection"]["capacity_bytes"] = self.shares.projection
        return metrics

    def clear_caches(self) -> None:
        self._pool.clear_caches()

    def close(self) -> None:
        pass
