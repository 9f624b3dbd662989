"""The static part of the projection cache: a plan's pairs, which no policy knows or evicts.

A segment's pairs are built, found and dropped together, through its roster. The rosters are all
that the pairs take of memory, and a plan counts them in its budget.
"""

import time

import xxhash
from msgspec.structs import replace

from searchnode.base.sizes import Size
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.projections.store import (
    MAX_PENDING_BYTES,
    ProjectionStore,
    Roster,
    size_in_roster,
)
from searchnode.cache.static.plan import MAX_MISFITS, segments_to_plan
from searchnode.cache.static.spool import Spool
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.base.heap import return_free_memory
from searchnode.native.cache.projector import Projector
from searchnode.native.cache.roster import NUMBERS, RosterWriter, pairs_in_roster, roster_size
from searchnode.native.postings.lexicon import Lexicon

# After a merge, the keeper looks at the sightings again after so many.
PAIRS_AT_ONCE = 200


class Draft:
    """A roster in the making. The best pairs come first, and one that does not fit is left out."""

    def __init__(self, room: Roster, pairs: Spool, lexicon: Lexicon) -> None:
        self.roster = replace(room, size=0)
        self.unwritten: dict[int, bytes] = {}
        self._room, self._names, self._lexicon = room.size, iter(pairs), lexicon
        self._places = pairs_in_roster(room.memory)
        self._writer = RosterWriter(room.segment, room.number, self._places)
        self._next_number, self._misfits = room.number + 1, 0

    def advance(self, projector: Projector, counters: Counters) -> bool:
        """Tries one write's worth of pairs. Returns False once it has added its own block."""
        roster, full = self.roster, self.roster.size + MAX_PENDING_BYTES
        for _ in range(PAIRS_AT_ONCE):
            names = next(self._names, None)
            if names is None or roster.pairs == self._places or self._misfits == MAX_MISFITS:
                self.unwritten[roster.number] = bytes(self._writer.content)
                return False
            term, partner = (self._lexicon.terms.find(name.encode()) for name in names)
            if term is not None and partner is not None and term != partner:
                self._build(term, partner, projector, counters)
            if roster.size > full:
                break
        return True

    def _build(self, term: int, partner: int, projector: Projector, counters: Counters) -> None:
        if self._writer.has(term, partner):
            return
        roster, number, started = self.roster, self._next_number, time.perf_counter_ns()
        count, blocks = projector.project(self._lexicon, roster.segment, term, partner, True)
        took, size = time.perf_counter_ns() - started, size_in_roster(blocks)
        fits = roster.size + size <= self._room and number + len(blocks) <= roster.number + NUMBERS
        if is_kept := fits and self._writer.add(term, partner, count, number):
            self.unwritten.update(enumerate(blocks, number))
            self._next_number += len(blocks)
            roster.pairs, roster.size = roster.pairs + 1, roster.size + size
        counters.count_projection_build(took, sum(map(len, blocks)), is_kept)
        self._misfits = 0 if is_kept else self._misfits + 1


class Rosters:
    """Call `use` first."""

    def __init__(self, pairs: Spool, budget: Size, folder: CacheFolder, counters: Counters) -> None:
        self.is_listed = True  # until one comes or goes, and the board is out of date
        self._pairs, self._budget, self._folder, self._counters = pairs, budget, folder, counters
        self._memory = roster_size(len(pairs))
        self._source = xxhash.xxh3_64_digest(pairs.content) + str(budget).encode()
        self._rosters: dict[int, Roster] = {}  # by segment
        self._drafts: dict[int, Draft] = {}
        self._cleared: set[int] = set()

    @property
    def used(self) -> int:
        """Of the disk."""
        return sum(roster.size for roster in self._rosters.values() if roster.source)

    @property
    def is_building(self) -> bool:
        return bool(self._drafts)

    def for_board(self) -> bytes:
        self.is_listed = True
        built = (roster for roster in self._rosters.values() if roster.source)
        return b"".join(self._store.read_block(roster.number) for roster in built)

    def use(self, store: ProjectionStore, stored: list[Roster]) -> None:
        """Of the stored ones it keeps those that were built to the end, for this plan and budget.

        A segment whose roster was in a former store gets no other.
        """
        self._cleared |= self._rosters.keys()
        self._store, self._drafts = store, {}
        self._rosters = {roster.segment: roster for roster in stored}
        for roster in stored:
            if roster.source != self._source:
                self._drop(roster.segment)

    def follow(self, snapshot: Snapshot, lexicons: dict[int, Lexicon], next_number: int) -> int:
        """New segments share what the others have left, by their documents.

        Takes block numbers from `next_number` on, and returns the first that is still free.
        """
        catalog, rosters = snapshot.catalog, self._rosters
        for segment in rosters.keys() - lexicons.keys():
            self._drop(segment)
        budget = self._budget.in_bytes(catalog.posting_bytes)
        while (disk := budget - sum(roster.size for roster in rosters.values())) < 0:
            self._drop(next(reversed(rosters)))
        memory = self._memory - sum(roster.memory for roster in rosters.values())
        wanted = set(segments_to_plan(catalog)) - rosters.keys() - self._cleared
        new = {info.id: info.documents for info in catalog.segments if info.id in wanted}
        for segment, documents in new.items():
            share = documents / sum(new.values())
            if places := pairs_in_roster(int(share * memory)):
                room = Roster(segment, next_number, b"", 0, int(share * disk), roster_size(places))
                next_number += NUMBERS
                self._folder.mark_unsafe()
                self._store.write([], [], next_number)
                self._store.write_roster(room, {})
                rosters[segment] = room
                self._drafts[segment] = Draft(room, self._pairs, lexicons[segment])
        return next_number

    def build_some(self, projector: Projector) -> None:
        segment, draft = next(iter(self._drafts.items()))
        if not draft.advance(projector, self._counters):
            self._rosters[segment] = replace(draft.roster, source=self._source)
            self.is_listed = False
            del self._drafts[segment]
        self._folder.mark_unsafe()
        self._store.write_roster(self._rosters[segment], draft.unwritten)
        draft.unwritten = {}
        if not self._drafts:
            return_free_memory()

    def _drop(self, segment: int) -> None:
        roster = self._rosters.pop(segment)
        self._drafts.pop(segment, None)
        self._folder.mark_unsafe()
        self._store.remove_roster(roster)
        self._counters.count_projection_evictions(roster.pairs)
        self.is_listed = False
