"""Pinned entries of the projection cache: a cache plan's pairs, which no policy knows or evicts.

A segment's are built and dropped together. They stay in the store, and not in the builder's memory.
"""

import time
from collections.abc import Iterator

import xxhash
from msgspec.structs import replace

from searchnode.base.sizes import Size
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.projections.store import Entry, PinnedSet, ProjectionStore, size_on_disk
from searchnode.cache.static.plan import MAX_MISFITS, segments_to_plan
from searchnode.cache.static.spool import Spool
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.base.heap import return_free_memory
from searchnode.native.cache.projector import Projector
from searchnode.native.postings.lexicon import Lexicon

# After a merge, the builder looks at the access records again after so many.
PAIRS_AT_ONCE = 200


class PinnedPairs:
    """Call `use` first."""

    def __init__(
        self,
        pairs: Spool,
        budget: Size,
        folder: CacheFolder,
        projector: Projector,
        counters: Counters,
    ) -> None:
        self.is_listed = True  # until a set comes or goes, and the directory is out of date
        self._pairs, self._budget, self._folder = pairs, budget, folder
        self._projector, self._counters = projector, counters
        self._source = xxhash.xxh3_64_digest(pairs.content) + str(budget).encode()
        self._sets: dict[int, PinnedSet] = {}  # by segment
        self._builds: dict[int, Iterator[None]] = {}
        self._cleared: set[int] = set()

    @property
    def used(self) -> int:
        """Of the disk."""
        return sum(each.size for each in self._sets.values() if each.source)

    @property
    def count(self) -> int:
        return sum(each.pairs for each in self._sets.values() if each.source)

    @property
    def is_building(self) -> bool:
        return bool(self._builds)

    def entries(self) -> Iterator[Entry]:
        """For a new directory."""
        self.is_listed = True
        for each in self._sets.values():
            yield from self._store.pinned_entries(each.segment) if each.source else ()

    def use(self, store: ProjectionStore, stored: list[PinnedSet]) -> None:
        """Of the stored sets it keeps those that were built to the end, for this plan and budget.

        A segment whose set was in a former store gets no other.
        """
        self._cleared |= self._sets.keys()
        self._store, self._builds = store, {}
        self._sets = {each.segment: each for each in stored}
        for each in stored:
            if each.source != self._source:
                self._drop(each.segment)

    def follow(self, snapshot: Snapshot, lexicons: dict[int, Lexicon]) -> None:
        """New segments share what the others have left, by their documents."""
        catalog, sets = snapshot.catalog, self._sets
        for segment in sets.keys() - lexicons.keys():
            self._drop(segment)
        budget = self._budget.in_bytes(catalog.posting_bytes)
        while (disk := budget - sum(each.size for each in sets.values())) < 0:
            self._drop(next(reversed(sets)))
        wanted = set(segments_to_plan(catalog)) - sets.keys() - self._cleared
        new = {info.id: info.documents for info in catalog.segments if info.id in wanted}
        places = len(self._pairs) - sum(each.pairs for each in sets.values()) if new else 0
        for segment, documents in new.items():
            share = documents / sum(new.values())
            room = PinnedSet(segment, b"", int(share * places), int(share * disk))
            if room.pairs > 0:
                sets[segment], self._builds[segment] = room, self._build(room, lexicons[segment])

    def build_some(self) -> None:
        next(next(iter(self._builds.values())), None)
        if not self._builds:
            return_free_memory()

    def stop(self) -> None:
        """A build that is under way refers to this object, and would keep the store open."""
        self._builds.clear()

    def _build(self, room: PinnedSet, lexicon: Lexicon) -> Iterator[None]:
        """The best pairs come first, and one that does not fit is left out."""
        built, misfits, seen = PinnedSet(room.segment, b"", 0, 0), 0, set()
        self._store.put_pinned_set(room)
        for tried, names in enumerate(self._pairs, 1):
            if built.pairs == room.pairs or misfits == MAX_MISFITS:
                break
            terms = {lexicon.find(self._projector.reader, name.encode()) for name in names}
            pair = sorted(term for term in terms if term is not None)
            if len(pair) == 2 and (key := pair[0] << 32 | pair[1]) not in seen:
                seen.add(key)  # Tuples would leave the process megabytes larger.
                misfits = 0 if self._add(built, room, lexicon, *pair) else misfits + 1
            if tried % PAIRS_AT_ONCE == 0 or self._store.has_much_pending:
                self._folder.write(self._store)
                yield
        self._sets[room.segment] = built = replace(built, source=self._source)
        self._store.put_pinned_set(built)
        self._folder.write(self._store)
        del self._builds[room.segment]
        self.is_listed = False

    def _add(
        self, built: PinnedSet, room: PinnedSet, lexicon: Lexicon, term: int, partner: int
    ) -> bool:
        started = time.perf_counter_ns()
        count, blocks = self._projector.project(lexicon, room.segment, term, partner, True)
        took, size = time.perf_counter_ns() - started, size_on_disk(blocks)
        if fits := built.size + size <= room.size:
            number = self._store.next_number
            entry = Entry(room.segment, term, partner, count, number, len(blocks), size, 0, True)
            self._store.add(entry, blocks, is_pinned=True)
            built.pairs, built.size = built.pairs + 1, built.size + size
        self._counters.count_write("projection", took, sum(map(len, blocks)), fits)
        return fits

    def _drop(self, segment: int) -> None:
        self._builds.pop(segment, None)
        dropped = self._sets.pop(segment)
        self._folder.mark_unsafe()
        self._store.remove_pinned_set(segment)
        self._counters.count_evictions("projection", dropped.pairs if dropped.source else 0)
        self.is_listed = False
