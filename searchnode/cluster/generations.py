"""A replica's copy of its shard, and the commits of it that searches name."""

import threading
import time
from functools import lru_cache, partial
from pathlib import Path

from searchnode.index.catalog import Catalog, read_catalog
from searchnode.index.copies import Copy
from searchnode.index.history import GoneError, WithHistory, catalog_at
from searchnode.index.snapshot import Host, Snapshot
from searchnode.index.upkeep import read_segment

# A commit stays open for so long after its last search. The one that was searched last always does.
KEPT_SECONDS, MAX_OPEN = 10, 64


class Generations:
    """It copies a commit when that is first named, and only the segments that it lacks."""

    def __init__(self, shard: Path, copy: Path) -> None:
        self._shard, self._copy = WithHistory(shard), Copy(copy, wait=KEPT_SECONDS)
        self._fetch, self._lock = partial(read_segment, self._shard), threading.Lock()
        self._open: dict[int, Snapshot] = {}
        self._used_at: dict[int, float] = {}
        self._searched = 0
        self._among = lru_cache(8)(Snapshot.among)
        self.host, self.copied_bytes = Host(), 0
        self._copy.update(read_catalog(shard), self._fetch)

    def scored(self, generation: int, documents: int, tokens: int) -> Snapshot | None:
        """As part of so large a collection. None until it is open."""
        if (snapshot := self._open.get(generation)) is None:
            return None
        self._used_at[generation], self._searched = time.monotonic(), generation
        return self._among(snapshot, documents, tokens)

    def open(self, generation: int) -> None:
        with self._lock:
            if generation not in self._open:
                catalog = self._catalog_at(generation)
                try:
                    self.copied_bytes += self._copy.add_segments(catalog, self._fetch)
                except FileNotFoundError:
                    raise GoneError(f"The commit {generation} has been merged away.") from None
                self._open[generation] = Snapshot(self._copy.folder, catalog, self.host)
            self._used_at[generation] = time.monotonic()

    def tidy(self) -> None:
        """Makes the newest the copy's own commit, and removes what none that is open needs."""
        with self._lock:
            since, newest = time.monotonic() - KEPT_SECONDS, sorted(self._open, reverse=True)
            for place, generation in enumerate(newest):
                is_stale = place >= MAX_OPEN or self._used_at[generation] < since
                if place and is_stale and generation != self._searched:
                    del self._open[generation]
                    self._among.cache_clear()
            self._used_at = {each: self._used_at[each] for each in self._open}
            self._copy.kept = {name for each in self._open.values() for name in each.catalog.names}
            if newest:
                self._copy.update(self._open[newest[0]].catalog, self._fetch)

    def _catalog_at(self, generation: int) -> Catalog:
        own = self._copy.catalog
        return (
            own
            if own and own.generation == generation
            else catalog_at(self._shard.path, generation)
        )
