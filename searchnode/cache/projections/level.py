"""A worker's side of the projection cache. Nothing here may fail a search."""

import threading
import time
from collections import deque
from pathlib import Path

from searchnode.base.messages import cause_of
from searchnode.cache.projections import greedy
from searchnode.cache.projections.pinned import Pinning
from searchnode.cache.projections.store import DirectoryShape, ProjectionStore
from searchnode.cache.settings import PROJECTION_POLICIES, CacheSettings
from searchnode.cache.shares import MIN_DOCUMENTS, Shares
from searchnode.cache.static.plan import segments_to_plan
from searchnode.cache.static.spool import Spool
from searchnode.errors import DamagedIndexError
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.base.heap import return_free_memory
from searchnode.native.cache.admission import Admission
from searchnode.native.cache.directory import BUCKET_SIZE, PAIR_SIZE, PINNED, PROTECTED, SLOT_SIZE
from searchnode.native.cache.projections import Projections
from searchnode.native.cache.projector import Projection

# The share of the queries' work that building may cost, beside what projections have saved: for
# time with the index in memory, and otherwise.
OVERHEAD_IN_MEMORY, OVERHEAD = 0.01, 0.05
# With the index in memory, a query whose shortest list has fewer postings looks for no projection.
MIN_LEAD = {"time": 32_768, "scan": 1}
# For a plan's pairs it does, unless the dictionary itself holds that list.
MIN_PLANNED_LEAD = 17
MIN_SLOTS, MIN_BUCKETS = 256, 32
COUNTS_SHARE = 4  # of the directory
# Of the working memory: for projections that wait to be written, and for the largest.
BATCH_SHARE, MIN_BATCH, MAX_BATCH = 8, 32 << 10, 256 << 10
# In seconds. A batch that is not full waits so long for more.
LONGEST_BATCH = 1.0
# For the store's lock. At its start, a node waits longer for a plan's pairs to be built.
PATIENCE, PLANNED_PATIENCE = 2.0, 60.0
FIRST_RETRY, LAST_RETRY = 0.1, 60.0
# The greedy selection runs once in so many queries, over so many.
GREEDY_PERIOD, GREEDY_WINDOW = 10_000, 200_000


class ProjectionCache:
    """The node calls `follow` several times a second, and has `work` done while it `is_due`.

    One that `is_private` has a folder of its own, and acts alike whenever the same is asked of it.
    """

    def __init__(
        self,
        folder: Path,
        settings: CacheSettings,
        counters: Counters,
        planned: Spool,
        workers: int,
        is_private: bool,
    ) -> None:
        self.projections: Projections | None = None
        self.fault: str | None = None  # why its last work failed
        self.blocks_read = 0  # for a plan's pairs
        self._folder, self._settings, self._counters = folder, settings, counters
        self._planned, self._workers, self._is_private = planned, workers, is_private
        self._rules = PROJECTION_POLICIES[settings.projection_policy]
        self._working = threading.Lock()
        self._store: ProjectionStore | None = None
        self._next_try, self._retry = 0.0, FIRST_RETRY
        self._waiting: list[Projection] = []
        self._last_batch = time.monotonic()
        self._kept: tuple[set[int], int] | None = None  # the segments, and the budget
        self._pinning: Pinning | None = None
        self._next_selection, self._is_selection_due = GREEDY_PERIOD, False

    @property
    def used(self) -> int:
        return store.directory.used if (store := self._store) else 0

    def follow(self, snapshot: Snapshot, shares: Shares, takes_all: bool = False) -> None:
        """It never waits. With `takes_all`, a batch is due though it is not full."""
        self._snapshot, self._shares = snapshot, shares
        if (projections := self.projections) is None:
            return
        rules, admission = self._rules, projections.admission
        admission.min_accesses, admission.target_share = rules.min_accesses, 0
        if rules.weighs_cost and self._settings.projection_benefit == "scan":
            admission.target_share = OVERHEAD
        elif rules.weighs_cost and shares.is_direct:
            # A query that must read both lists anyway has their projection for next to nothing.
            admission.min_accesses, admission.target_share = 1, OVERHEAD
        elif rules.weighs_cost:
            admission.target_share = OVERHEAD_IN_MEMORY
        room = shares.working // BATCH_SHARE // self._workers
        projections.batch_size = min(max(room, MIN_BATCH), MAX_BATCH)
        projections.largest = min(max(room, 2 * MIN_BATCH), shares.projection)
        if rules.greedy_share and (takes_all or not self._is_private):
            self._is_selection_due = admission.accesses >= self._next_selection
        takes_all |= not self._is_private and time.monotonic() > self._last_batch + LONGEST_BATCH
        if projections.built_bytes >= (1 if takes_all else projections.batch_size):
            # While a batch is still waiting, no more is built.
            projections.is_paused = bool(self._waiting)
            self._waiting.extend(projections.take_built())
            self._last_batch = time.monotonic()

    def is_due(self) -> bool:
        if time.monotonic() < self._next_try:
            return False
        if self._store is None:
            return self._is_wanted()
        return (
            bool(self._waiting or self._pinning)
            or self._kept != self._to_keep()
            or self._is_selection_due
            or not (self._is_wanted() and self._store.is_in_place)
        )

    def work(self, is_starting: bool = False) -> None:
        """A bounded part of what is due. After a failure it goes without, and tries again later."""
        patience = PLANNED_PATIENCE if is_starting and self._planned else PATIENCE
        with self._working:
            try:
                if self._store is not None and not (self._is_wanted() and self._store.is_in_place):
                    self._detach()
                if self._store is None and self._is_wanted():
                    self._attach(patience)
                if self._store is not None:
                    with self._store.locked(patience):
                        self._write(self._store)
                self._retry, self.fault = FIRST_RETRY, None
            except (OSError, DamagedIndexError, MemoryError) as error:
                self.fault = cause_of(error)
                self._waiting, self._pinning = [], None
                self._next_try = time.monotonic() + self._retry
                self._retry = min(2 * self._retry, LAST_RETRY)
            if self.projections is not None:
                self.projections.is_paused = False

    def forget_built(self) -> None:
        self._waiting = []
        if self.projections is not None:
            self.projections.take_built()

    def clear(self) -> None:
        """For every worker. A plan's pairs are gone too, until the next start or merge."""
        with self._working:
            self.forget_built()
            self._pinning = None
            if self._store is not None:
                with self._store.locked(PLANNED_PATIENCE):
                    self._store.clear()

    def close(self) -> None:
        if self._store is not None:
            self.follow(self._snapshot, self._shares, takes_all=True)
            self._pinning = None
            if self._waiting and self._store.is_in_place:
                self.work()
        with self._working:
            self._detach()
        self._next_try = float("inf")

    def _is_wanted(self) -> bool:
        largest = max((info.documents for info in self._snapshot.catalog.segments), default=0)
        return bool(self._shares.projection) and (self._is_private or largest >= MIN_DOCUMENTS)

    def _to_keep(self) -> tuple[set[int], int]:
        return {info.id for info in self._snapshot.catalog.segments}, self._shares.projection

    def _attach(self, patience: float) -> None:
        rules, benefit = self._rules, self._settings.projection_benefit
        counts = self._shares.directory // COUNTS_SHARE
        slots = max((self._shares.directory - counts) // SLOT_SIZE, MIN_SLOTS)
        slots += len(self._planned) * PAIR_SIZE // SLOT_SIZE
        shape = DirectoryShape(slots, max(counts // BUCKET_SIZE, MIN_BUCKETS))
        self._store = store = ProjectionStore(self._folder, shape, self._counters, patience)
        store.directory.alpha, store.directory.later_alpha = rules.alpha, rules.later_alpha
        if store.is_first:
            store.directory.unmark_all(PINNED | PROTECTED)
        admission = Admission(store.directory)
        if rules.greedy_share:
            admission.chances = deque(maxlen=GREEDY_WINDOW)
            admission.takes_only_selected = rules.greedy_share == 1
        counted = MIN_LEAD[benefit]
        sought = min(counted, MIN_PLANNED_LEAD) if self._planned else counted
        fewest = 0 if self._is_private or self._planned else MIN_DOCUMENTS
        self._kept, self._next_selection = None, GREEDY_PERIOD
        self.projections = Projections(
            admission, store.file, self._counters, benefit, sought, counted, fewest
        )
        self.follow(self._snapshot, self._shares)

    def _detach(self) -> None:
        store, self._store, self.projections = self._store, None, None
        self._waiting, self._pinning, self._is_selection_due = [], None, False
        if store is not None:
            store.close()

    def _write(self, store: ProjectionStore) -> None:
        snapshot, (segments, budget) = self._snapshot, self._to_keep()
        store.is_direct = self._shares.is_direct
        store.directory.slot_price = budget / store.directory.slots
        if self._kept != (segments, budget):
            if self._kept is None or self._kept[0] - segments:
                store.keep_only(segments)
            if store.directory.end > budget:
                store.shrink(budget)
            planned = set(segments_to_plan(snapshot.catalog))
            if self._planned and (self._kept is None or planned - self._kept[0]):
                self._pinning = Pinning(self._planned, snapshot, self._counters)
            self._kept = segments, budget
        if self._waiting:
            batch, self._waiting = self._waiting, []
            store.add([each for each in batch if each.segment in segments], budget)
        if (pinning := self._pinning) is not None and not pinning.pin_some(store, budget):
            self._pinning = None
            self.blocks_read += pinning.projector.blocks_read
            return_free_memory()
        if self._is_selection_due:
            self._select(store, budget)

    def _select(self, store: ProjectionStore, budget: int) -> None:
        assert self.projections is not None
        admission, self._is_selection_due = self.projections.admission, False
        self._next_selection = admission.accesses + GREEDY_PERIOD
        room = self._rules.greedy_share * (budget - store.directory.pinned()[1])
        admission.selected = greedy.select(list(admission.chances or ()), room)
        store.directory.unmark_all(PROTECTED)
        for pair in admission.selected:
            store.directory.mark(pair, PROTECTED)
