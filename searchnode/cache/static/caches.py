"""Keeps a plan's items in memory, from one commit to the next.

Lists, pairs and documents belong to a segment, and stay for as long as it does. Answers belong to
one generation. So nothing is ever stale, and what a commit takes away is refilled on a thread.
"""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import msgspec

from searchnode.cache.static.filling import AnswerFiller, Filler, SegmentFiller
from searchnode.cache.static.plan import MAX_MISFITS, segments_to_plan
from searchnode.cache.static.spool import SpooledPlan
from searchnode.errors import DamagedIndexError
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.base.heap import return_free_memory
from searchnode.native.cache.cached_lists import SegmentCaches
from searchnode.native.cache.result_cache import ResultCache

# A refill waits for the next commit of a burst, rather than make answers that it would void.
SETTLING = 0.2


class Loading(msgspec.Struct):
    """What it took to load a plan."""

    seconds: float
    blocks_read: int
    items: dict[str, int]  # by level, those that fitted
    bytes: dict[str, int]


class PlannedCaches:
    """One worker's share of a cache plan."""

    def __init__(self, plan: SpooledPlan, workers: int) -> None:
        self._is_raw, self._items, self._counters = plan.is_raw, plan.items, Counters()
        self._results: ResultCache | None = None
        self._caches: SegmentCaches | None = None
        self._budgets = {level: size // workers for level, size in plan.budgets.items()}
        self._lock = threading.Lock()
        self._snapshot: Snapshot | None = None
        self._segments: dict[int, SegmentFiller] = {}  # by id
        self._answers: AnswerFiller | None = None
        self._refill: threading.Thread | None = None
        self.has_fitted: dict[str, bytearray] = {}  # by level, of each item in the last filling

    @property
    def fitted(self) -> dict[str, list[Any]]:
        return {k: list(compress(self._items[k], marks)) for k, marks in self.has_fitted.items()}

    def serve(self, results: ResultCache, caches: SegmentCaches, counters: Counters) -> None:
        """From now on, these have whatever is filled."""
        self._results, self._caches, self._counters = results, caches, counters
        self._publish({})

    def load(self, snapshot: Snapshot) -> Loading:
        """The first filling, which keeps its caller waiting."""
        started, self._snapshot = time.perf_counter(), snapshot
        self._fill(snapshot)
        return_free_memory()
        return Loading(
            time.perf_counter() - started,
            sum(filler.blocks_read for filler in self._fillers()),
            {level: sum(marks) for level, marks in self.has_fitted.items()},
            {level: self._size(level) for level in self._budgets},
        )

    def follow(self, snapshot: Snapshot | None) -> None:
        """None ends it."""
        with self._lock:
            if snapshot is self._snapshot:
                return
            self._snapshot, self._answers = snapshot, None
            self._publish({})
            if snapshot is not None and self._refill is None:
                self._refill = threading.Thread(target=self._catch_up, name="refill", daemon=True)
                self._refill.start()

    def after_fork(self) -> None:
        """What is filled stays. A refill that was under way goes on at the next commit."""
        self._lock, self._refill = threading.Lock(), None

    def wait_until_filled(self) -> None:
        if refill := self._refill:
            refill.join()

    def _catch_up(self) -> None:
        filled = None
        while True:
            time.sleep(SETTLING)
            with self._lock:
                snapshot = self._snapshot
                if snapshot is None or snapshot is filled:
                    self._refill = None
                    return
            self._fill(filled := snapshot)

    def _fill(self, snapshot: Snapshot) -> None:
        # A search that meets the damage reports it. Without memory, a plan costs only speed.
        with suppress(DamagedIndexError, MemoryError):
            self._fill_segments(snapshot)
            self._fill_answers(snapshot)
        self._report()

    def _fill_segments(self, snapshot: Snapshot) -> None:
        """New segments share what the others have left. A further commit does not stop it."""
        rooms = self._rooms(SegmentFiller.LEVELS)
        wanted = segments_to_plan(snapshot.catalog)
        new = {
            info.id: SegmentFiller(
                segment, snapshot.uncached_reader(), sum(rooms.values()), self._is_raw
            )
            for info, segment in zip(snapshot.catalog.segments, snapshot.segments, strict=True)
            if rooms and info.id not in self._segments and info.id in wanted
        }
        if new:
            self._add_items(rooms, list(new.values()), lambda: self._snapshot is not None)
            with self._lock:
                self._publish(new)

    def _fill_answers(self, snapshot: Snapshot) -> None:
        with self._lock:
            rooms = self._rooms(AnswerFiller.LEVELS)
            if not rooms or snapshot is not self._snapshot:
                return
            self._answers = answers = AnswerFiller(snapshot, sum(rooms.values()))
            self._publish({})
        self._add_items(rooms, [answers], lambda: self._snapshot is snapshot)

    def _add_items(
        self, rooms: dict[str, int], fillers: Sequence[Filler], is_wanted: Callable[[], bool]
    ) -> None:
        for level, room in rooms.items():
            self.has_fitted[level], misfits = bytearray(), 0
            for item in self._items[level]:
                if misfits == MAX_MISFITS or not is_wanted():
                    break
                started, room_before, has_fitted = time.perf_counter_ns(), room, True
                for filler in fillers:
                    used = filler.cache.used
                    has_fitted &= filler.add(level, item, room)
                    room -= filler.cache.used - used
                self._counters.time_fill(level, time.perf_counter_ns() - started)
                size = has_fitted * (room_before - room)
                self._counters.count_writes(level, has_fitted, size, not has_fitted)
                misfits = 0 if has_fitted else misfits + 1
                self.has_fitted[level].append(has_fitted)
                if self._refill is not None:
                    time.sleep(0)  # Else a search would wait five milliseconds for the GIL.
        for filler in fillers:
            filler.cache.shrink()

    def _publish(self, new: dict[int, SegmentFiller]) -> None:
        """For the latest snapshot. The caches of segments that it lacks are dropped."""
        snapshot, answers, known = self._snapshot, self._answers, self._segments | new
        infos = snapshot.catalog.segments if snapshot else ()
        self._segments = {info.id: known[info.id] for info in infos if info.id in known}
        if self._results is not None and self._caches is not None:
            self._caches.static = {id: each.cache for id, each in self._segments.items()}
            self._results.use_static(*(snapshot, answers.cache) if answers else (None, None))
        self._report()

    def _fillers(self) -> list[Filler]:
        return [*list(self._segments.values()), *filter(None, [self._answers])]

    def _size(self, level: str) -> int:
        return sum(filler.sizes.get(level, 0) for filler in self._fillers())

    def _rooms(self, levels: Sequence[str]) -> dict[str, int]:
        return {k: self._budgets[k] - self._size(k) for k in levels if k in self._budgets}

    def _report(self) -> None:
        for level, budget in self._budgets.items():
            self._counters.set_planned(level, self._size(level), budget)
