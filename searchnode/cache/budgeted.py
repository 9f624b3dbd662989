"""Keeps a node within its memory budget, from one generation to the next."""

from pathlib import Path

from searchnode.base.sizes import Size
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import Shares, divide
from searchnode.index.catalog import Catalog
from searchnode.index.segment import Opening
from searchnode.index.snapshot import Host, Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.store.block_cache import BlockCache
from searchnode.native.store.pages import keep_spare_memory
from searchnode.native.store.policy import Policy
from searchnode.store.memory import RESIDENT, allowed_memory, open_block_cache

# Without a budget, the node takes one part in so many of what the machine or the container allows.
MACHINE_SHARE = 2


class Budgeted(Host):
    """Opens each generation as the budget allows. Only the first can find it too small."""

    shares: Shares  # once one is open

    def __init__(
        self, settings: CacheSettings, workers: int = 1, held: int = 0, folder: Path | None = None
    ) -> None:
        """`held` is what the node has besides, such as a plan's items. Workers share `folder`."""
        self._settings, self._workers, self._held, self.folder = settings, workers, held, folder
        self._counters: Counters | None = None
        self._applied: tuple[Catalog, int] | None = None
        self._budget = allowed_memory() // MACHINE_SHARE
        if settings.memory is not None:
            self._budget = Size.parse(settings.memory, "memory").in_bytes(allowed_memory())

    def open_blocks(self, policy: Policy, counters: Counters) -> BlockCache:
        largest = self._budget
        if not self._settings.is_automatic("block"):
            largest = max(largest, self._settings.size("block").fixed)
        self.blocks = open_block_cache(policy, counters, largest, self.folder)
        self._counters, self._applied = counters, None
        return self.blocks

    def opening(self, catalog: Catalog) -> Opening:
        shares = self._divide(catalog, 0)
        if not hasattr(self, "shares"):
            shares.require_enough()
            self.shares = shares
        return Opening(shares.is_direct, self._counters, self.folder)

    def follow(self, snapshot: Snapshot) -> None:
        """To be called several times a second."""
        assert self.blocks is not None
        self.blocks.forget_dead_readers()
        # Segments of format 1 have no columns, so each worker builds those that it needs.
        built = self._workers * sum(segment.columns.size for segment in snapshot.segments)
        if self._applied and self._applied[0] is snapshot.catalog and self._applied[1] == built:
            return
        self.shares = self._divide(snapshot.catalog, built)
        keep_spare_memory(self.shares.working // 3 // self._workers)
        for path in self.folder.glob(f"*{RESIDENT}") if self.folder else ():
            if f"{path.stem}.segment" not in snapshot.catalog.names:
                path.unlink(missing_ok=True)
        if self.blocks.set_capacity(self.shares.block):
            self._applied = snapshot.catalog, built

    def _divide(self, catalog: Catalog, more_held: int) -> Shares:
        return divide(self._settings, self._budget, catalog, self._workers, self._held + more_held)
