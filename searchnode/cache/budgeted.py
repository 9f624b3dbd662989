"""Keeps a node within its memory budget, from one generation to the next."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from searchnode.base.sizes import Size, format_size
from searchnode.cache.results import add_fill, open_result_cache
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import MIN_BLOCK_CACHE, Footprint, Shares, divide
from searchnode.cache.warmth import Warming
from searchnode.errors import IndexWarning
from searchnode.index.catalog import Catalog
from searchnode.index.segment import Opening
from searchnode.index.snapshot import Host, Snapshot
from searchnode.metrics.counters import WorkerMetrics
from searchnode.native.base.counters import Counters
from searchnode.native.cache.result_cache import ResultCache
from searchnode.native.engine.engine import IdleEvaluators
from searchnode.native.store.block_cache import BlockCache
from searchnode.native.store.pages import keep_spare_memory
from searchnode.native.store.policy import Policy
from searchnode.store.memory import RESIDENT, allowed_memory, open_block_cache

# Without a budget, the node takes one part in so many of what the machine or the container allows.
MACHINE_SHARE = 2
# Once in so many queries, memory moves between results and blocks, by this factor of the results'.
# What was measured before then counts for so much.
BALANCE_EVERY, STEP, KEPT_WEIGHT = 1000, 1.1, 0.9
# Results keep one part in so many of the two caches' memory, and get one in so many at most.
SMALLEST_RESULT_SHARE, LARGEST_RESULT_SHARE = 256, 2


class Budgeted(Host):
    """Opens each generation as the budget allows. Only the first can find it too small."""

    shares: Shares  # once one is open

    def __init__(
        self,
        settings: CacheSettings,
        workers: int = 1,
        held: int = 0,
        folder: Path | None = None,
        is_served: bool = False,
    ) -> None:
        """`held` is what the node has besides, such as a plan's items. Workers share `folder`."""
        self._settings, self._workers, self._held, self.folder = settings, workers, held, folder
        self._counters: Counters | None = None
        self._is_served, self._has_warned = is_served, False
        self._applied: tuple[Catalog, int] | None = None
        self._allowed, self._must_reopen = allowed_memory(), False
        self._budget = self._budget_of(settings)
        # A server's budget may be raised, so its caches get the addresses for that.
        self._largest = max(self._budget, self._allowed * is_served)

    def change(self, settings: CacheSettings, catalog: Catalog | Footprint) -> None:
        """It takes only the sizes. If they are too small, it raises and changes nothing."""
        budget, former = self._budget_of(settings), self.shares
        shares = divide(settings, budget, catalog, self._workers, self._held, self._is_served)
        shares.require_enough()
        self._settings, self._budget, self._applied = settings, budget, None
        self._must_reopen |= shares.is_direct != former.is_direct
        self._has_warned = False
        self._apply(shares)

    def wants_anew(self, snapshot: Snapshot) -> bool:
        return self._must_reopen

    @property
    def warming(self) -> Warming:
        assert self.blocks is not None
        return self.blocks

    def open_metrics(self, folder: Path | None) -> WorkerMetrics:
        self._metrics = WorkerMetrics(folder)
        return self._metrics

    def open_blocks(self, policy: Policy, counters: Counters) -> BlockCache:
        largest = self._largest
        if not self._settings.is_automatic("block"):
            largest = max(largest, self._settings.size("block").fixed)
        self.blocks = open_block_cache(policy, counters, largest, self.folder)
        self._counters, self._applied, self.evaluators = counters, None, IdleEvaluators()
        return self.blocks

    def open_results(self, counters: Counters, levels: Collection[str]) -> ResultCache:
        size = self._settings.size("result")
        largest = self._budget // LARGEST_RESULT_SHARE
        if not (size.share or self._settings.is_automatic("result")):
            largest = size.fixed
        limit = self._largest * self._is_served // LARGEST_RESULT_SHARE
        self._results = open_result_cache(
            self._settings, counters, largest, self.folder, levels, limit
        )
        return self._results

    def opening(self, catalog: Catalog) -> Opening:
        shares, self._must_reopen = self._divide(catalog, 0), False
        if not hasattr(self, "shares"):
            shares.require_enough()
            self.shares = shares
        return Opening(shares.is_direct, self._counters, self.folder)

    def follow(self, snapshot: Snapshot) -> None:
        """To be called several times a second."""
        # Segments of format 1 have no columns, so each worker builds those that it needs.
        built = self._workers * sum(segment.columns.size for segment in snapshot.segments)
        if (
            not self._applied
            or self._applied[0] is not snapshot.catalog
            or self._applied[1] != built
        ):
            self._applied = snapshot.catalog, built
            self._apply(self._divide(snapshot.catalog, built))
            for path in self.folder.glob(f"*{RESIDENT}") if self.folder else ():
                if f"{path.stem}.segment" not in snapshot.catalog.names:
                    path.unlink(missing_ok=True)
        self.size_caches()

    def size_caches(self) -> None:
        assert self.blocks is not None
        self.blocks.forget_dead_readers()
        self._give_to_results(self._is_balanced and self._results.entries.capacity)

    def read_metrics(self, projected_bytes: int) -> dict[str, Any]:
        """The workers' counters, with what the caches hold."""
        assert self.blocks is not None
        metrics, sizes = self._metrics.read(), self.blocks.sizes()
        levels = metrics["levels"]
        levels["block"].update(bytes=sum(sizes.values()), capacity_bytes=self.blocks.capacity)
        levels["projection"].update(bytes=projected_bytes, capacity_bytes=self.shares.projection)
        add_fill(self._results, levels["result"])
        parts = self.shares.parts(sizes, levels["result"]["bytes"])
        return {"memory_budget_bytes": self.shares.budget, "memory": parts} | metrics

    def clear_caches(self) -> None:
        assert self.blocks is not None
        self._results.clear()
        self.blocks.clear()

    def close(self) -> None:
        if self.folder is None and hasattr(self, "shares"):
            self.clear_caches()
        self._metrics.close()

    def balance(self) -> None:
        """Moves memory to the cache in which a byte more would have saved most of late."""
        assert self.blocks is not None
        if self._is_balanced and (queries := self._results.take_lookups(BALANCE_EVERY)):
            results, blocks = (
                cache.marginal_saving(queries, KEPT_WEIGHT)
                for cache in (self._results.entries, self.blocks)
            )
            step = STEP if results > blocks else 1 / STEP if results < blocks else 1
            self._give_to_results(int(step * self._results.entries.capacity))

    @property
    def _is_balanced(self) -> bool:
        """An index that fits leaves the block cache nothing to gain."""
        is_automatic = self._settings.is_automatic
        return self.shares.is_direct and is_automatic("result") and is_automatic("block")

    def _give_to_results(self, wanted: int) -> None:
        """With 0, their share. The workers agree by the capacity of the shared result cache."""
        assert self.blocks is not None
        size, both = self.shares.result, self.shares.result + self.shares.block
        if wanted:
            size = max(wanted, both // SMALLEST_RESULT_SHARE)
            size = min(size, both // LARGEST_RESULT_SHARE, both - MIN_BLOCK_CACHE)
        self._results.entries.set_capacity(size)
        self.blocks.set_capacity(both - size)

    def _apply(self, shares: Shares) -> None:
        self.shares = shares
        if shares.budget < shares.least and not self._has_warned:
            self._has_warned = True
            warnings.warn(shares.shortage, IndexWarning, stacklevel=1)
        elif shares.budget > self._allowed and not self._has_warned:
            self._has_warned = True
            asked, allowed = format_size(shares.budget), format_size(self._allowed)
            message = f"The node may grow to {asked}, but this machine allows it only {allowed}."
            warnings.warn(message, IndexWarning, stacklevel=1)
        keep_spare_memory(shares.working // 3 // self._workers)

    def _budget_of(self, settings: CacheSettings) -> int:
        if settings.memory is None:
            return self._allowed // MACHINE_SHARE
        return Size.parse(settings.memory, "memory").in_bytes(self._allowed)

    def _divide(self, catalog: Catalog | Footprint, more_held: int) -> Shares:
        held = self._held + more_held
        return divide(self._settings, self._budget, catalog, self._workers, held, self._is_served)
