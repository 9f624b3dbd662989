"""An index and its three caches."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from searchnode.base.forking import watch_forks
from searchnode.cache.projections.client import (
    PrivateProjections,
    ProjectionClient,
    SharedProjections,
)
from searchnode.cache.settings import BLOCK_POLICIES, RESULT_POLICIES, CacheSettings
from searchnode.cache.static.caches import PlannedCaches
from searchnode.cache.static.plan import CachePlan
from searchnode.cache.static.spool import NO_PAIRS, Spool, SpooledPlan
from searchnode.errors import ClosedError, DocumentError, SettingError
from searchnode.index.collection import Collection
from searchnode.index.follower import IndexFollower
from searchnode.index.schema.documents import id_key
from searchnode.index.snapshot import Snapshot
from searchnode.metrics.counters import WorkerFigures, as_stats, schema_figures
from searchnode.native.cache.result_cache import ResultCache
from searchnode.native.engine.engine import Engine
from searchnode.native.store.block_cache import BlockCache
from searchnode.native.store.policy import Policy
from searchnode.query.annotations import annotate
from searchnode.query.extras import Names, extras_of
from searchnode.query.planning import plan_unless_plain
from searchnode.results import Result

# How often a busy node looks for a lost keeper, or for a commit that was not announced.
REFRESH_EVERY = 0.1
LONGEST_DEADLINE = 86_400

_left_behind: list[object] = []  # by a forked child


class Hosting(NamedTuple):
    """How a server or a replay runs a node."""

    workers: int = 1  # that share the memory budgets
    figures_folder: Path | None = None  # where they count
    private_folder: Path | None = None  # for projections, instead of the index's own
    block_policy: Callable[[int], Policy] | None = None  # one that has no name
    collection: Path | None = None  # for a shard, the statistics of them all


def checked_deadline(seconds: float | None) -> float:
    if not 0 <= (seconds or 0) <= LONGEST_DEADLINE:
        raise SettingError(f"The deadline is {seconds}; give 0 to {LONGEST_DEADLINE} seconds.")
    return seconds or 0


class Node:
    """Searches an index, and sees each commit from the next search on. Threads may share it,
    and a forked child may go on using it, with dynamic caches and counters of its own.

    The settings are those of `CacheSettings`: `result_cache`, `projection_cache`, `block_cache`,
    `result_policy`, `projection_policy`, `block_policy` and `projection_benefit`. A `plan`, from
    `searchnode tune`, replaces the two memory budgets. A search that takes more than `deadline`
    seconds is cut short, and marked as `partial`.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        plan: str | os.PathLike[str] | CachePlan | None = None,
        deadline: float | None = None,
        hosting: Hosting | None = None,
        **settings: Any,
    ) -> None:
        self.settings = CacheSettings(**settings)
        spooled = None if plan is None else SpooledPlan(plan)
        if spooled is not None:
            self.settings = msgspec.structs.replace(self.settings, **spooled.settings)
        deadline = checked_deadline(deadline)
        self._hosting = hosting = hosting or Hosting()
        self.directory = Path(directory).absolute()
        collection = Collection.read(hosting.collection) if hosting.collection else None
        self._index: IndexFollower | None = IndexFollower(self.directory, collection)
        self._spooled = spooled
        self._start_engine(deadline)
        self.planned = self.loading = None
        if spooled is not None:
            self.planned = PlannedCaches(spooled, hosting.workers, self.figures.counters)
            self.loading = self.planned.load(self._index.snapshot)
        started, pairs = time.perf_counter(), spooled.pairs if spooled else NO_PAIRS
        self.projections = self._open_projections(self._index.snapshot, pairs)
        self.engine.counts_projections = self.projections is not None
        watch_forks(self)
        self._refresh()
        if self.projections is not None:
            self.projections.wait_for_stored(self._index.snapshot)
            self._refresh()
        if self.loading is not None and pairs:
            self.loading.seconds += time.perf_counter() - started
            if isinstance(self.projections, PrivateProjections):
                self.loading.blocks_read += self.projections.keeper.projector.blocks_read

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def search(
        self,
        q: str,
        k: int = 10,
        *,
        offset: int = 0,
        fields: Sequence[str] | None = None,
        count: bool = False,
        cache: bool = True,
        mode: str = "all",
        snippets: bool = False,
        filter: Names = None,
        facets: Names = None,
        sort: Names = None,
        explain: bool = False,
    ) -> Result:
        """The documents that match `q`, best first, from `offset` on. See docs/searching.md.

        `fields` names the stored fields to return; with an empty list no document is read.
        `count` makes the total exact. Without `cache`, results and projections are bypassed.
        """
        extras = None
        if mode != "all" or snippets or filter or facets or sort or explain:
            extras = extras_of(mode, snippets, filter, facets, sort, explain)
        return self.engine.search(q, k, offset, fields, count, cache, extras)

    def document(self, document_id: str | int) -> dict[str, Any] | None:
        json = self.document_json(document_id)
        return None if json is None else msgspec.json.decode(json, type=dict[str, Any])

    def document_json(self, document_id: str | int) -> bytes | None:
        """The document as it went in, or None."""
        try:
            key = id_key(document_id)
        except DocumentError:
            return None
        return self.snapshot().find(key)

    def snapshot(self) -> Snapshot:
        """The latest commit."""
        self.engine.freshen()
        if self._index is None:
            raise ClosedError("The node is closed.")
        return self._index.snapshot

    def seconds_until_all_follow(self) -> float:
        """After a swap of folders, until the other workers have found the new one too."""
        self._refresh()
        switched_at = self._index.switched_at if self._index else 0
        return max(switched_at + REFRESH_EVERY - time.monotonic(), 0)

    def stats(self) -> dict[str, Any]:
        """The body of GET /stats."""
        return as_stats(self.all_figures(), self.settings)

    def all_figures(self) -> dict[str, Any]:
        """Every counter and histogram, summed over the workers."""
        catalog = self.snapshot().catalog
        figures = self.figures.read()
        budget = self.settings.size("projection").in_bytes(catalog.posting_bytes)
        level = figures["levels"]["projection"]
        fill = projections.fill if (projections := self.projections) else None
        level["bytes"], level["capacity_bytes"] = fill or (0, budget)
        return {
            "documents": catalog.documents,
            "segments": len(catalog.segments),
            "generation": catalog.generation,
            **schema_figures(catalog.schema),
            "posting_bytes": catalog.posting_bytes,
        } | figures

    def clear_caches(self) -> None:
        """Empties the three dynamic levels, on every worker. A plan and the counters stay."""
        self._refresh()
        if (projections := self.projections) is not None:
            # A keeper that is starting can be asked only once its board is up.
            started = time.monotonic()
            while time.monotonic() - started < projections.longest_wait:
                time.sleep(0.005)
                self._refresh()
            projections.clear()
        self.figures.ask_all_to_clear()
        self._refresh()
        self.figures.wait_until_cleared()

    def close(self) -> None:
        with self._refreshing:
            self._index = None
            self.engine.set_snapshot(None)
            self.engine.watch(None, 0, 0)
            self.engine.projections = None
            self._blocks.clear()
            if self.planned is not None:
                self.planned.follow(None)
            if self.projections is not None:
                self.projections.close()
                # A store maps a terabyte of addresses, which must not wait for the collector.
                self.projections = None
            self.figures.close()

    def after_fork(self) -> None:
        """Another thread may have been in the middle of the caches, so they are left behind."""
        self._refreshing = threading.RLock()
        if self._index is None:
            return
        # Freeing them would change the counters, which are in memory shared with the parent.
        _left_behind.append((self.engine, self._results, self._blocks, self.projections))
        self.figures.close()
        self._hosting = self._hosting._replace(figures_folder=None)
        self._start_engine(self.engine.deadline)
        if self.planned is not None:
            self.planned.after_fork(self.figures.counters)
        if self.projections is not None:
            self.projections.disown()
        is_shared = isinstance(self.projections, SharedProjections)
        snapshot = self._index.snapshot
        self.projections = self._open_projections(snapshot, NO_PAIRS) if is_shared else None
        self.engine.counts_projections = is_shared

    def _start_engine(self, deadline: float) -> None:
        self._refreshing = threading.RLock()
        self.figures = WorkerFigures(self._hosting.figures_folder)
        counters = self.figures.counters
        block_policy = self._hosting.block_policy or BLOCK_POLICIES[self.settings.block_policy]
        self._results = ResultCache(RESULT_POLICIES[self.settings.result_policy](0), counters)
        self._blocks = BlockCache(block_policy(0), counters)
        self.engine = Engine(
            self._results, self._blocks, counters, self._refresh, plan_unless_plain, annotate
        )
        self.engine.deadline = deadline
        if self._spooled is not None:
            self.engine.use_planned(self._spooled.budgets)

    def _open_projections(self, snapshot: Snapshot, planned: Spool) -> ProjectionClient | None:
        if self.settings.size("projection").is_zero:
            return None
        if (folder := self._hosting.private_folder) is not None:
            return PrivateProjections(folder, snapshot, self.settings, self.figures, planned)
        return SharedProjections(self.directory, self.settings, self.figures, planned)

    def _refresh(self) -> None:
        with self._refreshing:
            index, engine = self._index, self.engine
            if index is None:
                raise ClosedError("The node is closed.")
            index.catch_up()
            if engine.snapshot is not index.snapshot:
                if self.planned is not None:
                    self.planned.follow(index.snapshot)
                engine.set_snapshot(index.snapshot)
                self._results.set_capacity(self._budget("result", index.snapshot))
                self._blocks.set_capacity(self._budget("block", index.snapshot))
            if self.figures.counters.is_asked_to_clear:
                self._results.clear()
                self._blocks.clear()
                self.figures.counters.is_asked_to_clear = False
            if self.projections is not None:
                self.projections.refresh(index.snapshot)
                engine.projections = self.projections.projections
            # With nothing to watch, only the catalog can tell of a commit.
            engine.watch(index.commits, index.commit_seen, REFRESH_EVERY if index.commits else 0)

    def _budget(self, level: str, snapshot: Snapshot) -> int:
        whole = self.settings.size(level).in_bytes(snapshot.catalog.posting_bytes)
        return whole // self._hosting.workers
