"""Pinned entries of the projection cache: a cache plan's pairs, which no policy evicts."""

import time
from collections.abc import Iterator

from searchnode.cache.projections.store import ProjectionStore
from searchnode.cache.static.plan import MAX_MISFITS, segments_to_plan
from searchnode.cache.static.spool import Spool
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.directory import PINNED, size_on_disk
from searchnode.native.cache.projector import Projection, Projector, hash_of_pair

PAIRS_AT_ONCE = 200
BYTES_AT_ONCE = 1 << 20


class Pinning:
    """Builds the pairs that the store lacks, the best first, in each segment that is large enough.

    The plan has paid for as many listings as it has pairs, so no more are pinned in all.
    """

    def __init__(self, pairs: Spool, snapshot: Snapshot, counters: Counters) -> None:
        wanted = segments_to_plan(snapshot.catalog)
        self.projector = Projector(snapshot.uncached_reader())
        self._counters, self._places, self._misfits = counters, len(pairs), 0
        self._pairs: Iterator[tuple[str, str]] = iter(pairs)
        self._lexicons = {
            info.id: segment.lexicon
            for info, segment in zip(snapshot.catalog.segments, snapshot.segments, strict=True)
            if info.id in wanted
        }

    def pin_some(self, store: ProjectionStore, budget: int) -> bool:
        """Under the store's lock. Returns whether there are more."""
        directory, built, tried = store.directory, dict[int, Projection](), 0
        count, size = directory.pinned()
        size_before, is_done = size, True
        for first, second in self._pairs:
            for segment, lexicon in self._lexicons.items():
                terms = first.encode(errors="replace"), second.encode(errors="replace")
                pair = hash_of_pair(segment, *terms)
                if count >= self._places or pair in built:
                    continue
                if directory.lease(pair) is not None:
                    added = directory.mark(pair, PINNED)
                    count, size = count + bool(added), size + added
                    continue
                started, tried = time.perf_counter_ns(), tried + 1
                try:
                    projection = self.projector.project(
                        lexicon, segment, *terms, max(budget - size, 0)
                    )
                except OverflowError:
                    self._misfits += 1
                    continue
                if projection is not None:
                    self._counters.time_fill("projection", time.perf_counter_ns() - started)
                    built[pair], self._misfits = projection, 0
                    count, size = count + 1, size + size_on_disk(projection.size)
            if count >= self._places or self._misfits >= MAX_MISFITS:
                break
            if tried >= PAIRS_AT_ONCE or (built and size - size_before >= BYTES_AT_ONCE):
                is_done = False
                break
        store.add(list(built.values()), budget, PINNED)
        return not is_done
