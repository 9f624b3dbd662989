"""The cache builder: the one process that builds, stores and evicts an index's projections."""

import time
from collections import deque
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from searchnode.cache.projections import greedy
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.projections.pinned import PinnedPairs
from searchnode.cache.projections.store import Entry, size_on_disk
from searchnode.cache.settings import PROJECTION_POLICIES, CacheSettings
from searchnode.cache.static.spool import NO_PAIRS, Spool
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.admission import Admission
from searchnode.native.cache.directory import Directory
from searchnode.native.cache.projector import Projector
from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.store.policies.landlord import Landlord

Pair = tuple[int, int, int]  # segment, term, partner

# For Admission: the share of the queries' work that building may cost, and the least strictness.
OVERHEAD = {"time": (0.015, 0.15), "scan": (0.05, 1.0)}
MIN_PAIRS = 1 << 13  # that the directory has room for
# Block numbers have 32 bits. A store that has used most of them starts over.
LAST_NUMBER = 0xF000_0000
# The greedy selection runs once in so many accesses, over so many chances to save work.
GREEDY_PERIOD = 10_000
GREEDY_WINDOW = 200_000


class CacheBuilder:
    """Whoever makes one holds the folder's lock, and calls `step` often.

    The `planned` pairs are built before the directory is published, and again for a new segment.
    The policy has the room that they leave.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        folder: Path,
        settings: CacheSettings,
        counters: Counters,
        planned: Spool = NO_PAIRS,
    ) -> None:
        self.projector = Projector(snapshot.uncached_reader())
        self._folder = CacheFolder(folder)
        self._settings = settings
        self._rules = PROJECTION_POLICIES[settings.projection_policy]
        self._counters = counters
        self._entries: dict[int, Entry] = {}
        self._numbers: dict[Pair, int] = {}
        self._unlisted: list[Entry] = []
        self._directory: Directory | None = None
        self._lexicons: dict[int, Lexicon] = {}
        self._budget = 0
        budget = settings.size("projection")
        self._pinned = PinnedPairs(planned, budget, self._folder, self.projector, counters)
        self._start_policies()

        self._store, stored = self._folder.recover_store()
        self._pinned.use(self._store, stored.pinned)
        self.follow(snapshot)
        while self.has_planned_work:
            self._build_planned()
        for entry in stored.entries:
            if entry.segment not in self._lexicons or not self._admit(entry):
                self._store.remove(entry)
        self._write()
        self._publish_directory()

    @property
    def has_planned_work(self) -> bool:
        return self._pinned.is_building

    def follow(self, snapshot: Snapshot) -> None:
        """Drops the projections of segments that are gone; the others stay good."""
        self._lexicons = {
            info.id: segment.lexicon
            for info, segment in zip(snapshot.catalog.segments, snapshot.segments, strict=True)
        }
        gone = [n for n, entry in self._entries.items() if entry.segment not in self._lexicons]
        for number in gone:
            self._policy.drop(number)
        self._evict(gone)
        budget = self._settings.size("projection").in_bytes(snapshot.catalog.posting_bytes)
        self._budget = min(budget, self._store.largest_budget)
        self._pinned.follow(snapshot, self._lexicons)
        self._divide_budget()
        self._write()

    def step(self) -> int:
        """Acts on the new accesses, and returns how many there were."""
        assert self._directory is not None
        is_used_up = self._store.next_number > LAST_NUMBER
        if self._directory.is_asked_to_clear or is_used_up or self._store.was_changed:
            self._start_over()
        elif (
            self._directory.was_cut
            or self._directory.store_id != self._store.id
            or self._folder.was_directory_replaced
        ):
            self._publish_directory()
        accesses, proposals = self._admission.review(self._directory)
        for pair, saving, max_count in {each[0]: each for each in proposals}.values():
            if pair not in self._numbers:
                self._build(pair, saving, max_count)
        if self.has_planned_work:
            self._build_planned()
        self._write()
        self._accesses_to_selection -= accesses
        if self._rules.greedy_share and self._accesses_to_selection <= 0:
            self._select()
        return accesses

    def rest(self) -> None:
        """Makes the store fit to outlive a power cut."""
        self._folder.mark_safe(self._store)

    def close(self) -> None:
        self._pinned.stop()
        self._folder.directory.unlink(missing_ok=True)
        if self._directory is not None:
            self._directory.retire()

    def _start_policies(self, capacity: int = 0) -> None:
        rules, benefit = self._rules, self._settings.projection_benefit
        self._policy = Landlord(capacity, rules.alpha, rules.later_alpha)
        share = OVERHEAD[benefit] if rules.weighs_cost else (0, 1)
        self._admission = Admission(self._policy, benefit, rules.min_accesses, *share)
        self._accesses_to_selection = GREEDY_PERIOD
        if rules.greedy_share:
            self._admission.chances = deque(maxlen=GREEDY_WINDOW)
            self._admission.takes_only_selected = rules.greedy_share == 1

    def _start_over(self) -> None:
        self._entries.clear()
        self._numbers.clear()
        self._start_policies(self._budget)
        self._store = self._folder.new_store()
        self._pinned.use(self._store, [])
        self._divide_budget()
        self._publish_directory()

    def _build_planned(self) -> None:
        self._pinned.build_some()
        self._divide_budget()

    def _divide_budget(self) -> None:
        self._evict(self._policy.set_capacity(self._budget - self._pinned.used))

    def _build(self, pair: Pair, saving: float, max_count: float) -> None:
        segment, term, partner = pair
        lexicon = self._lexicons.get(segment)
        if lexicon is None or max(term, partner) >= lexicon.term_count:
            return  # The access record is of a merged segment, or was torn.
        started = time.perf_counter_ns()
        is_mutual = self._settings.projection_benefit == "time"
        count, blocks = self.projector.project(
            lexicon, segment, term, partner, is_mutual, max_count
        )
        nanoseconds = time.perf_counter_ns() - started
        self._admission.note_size(segment, term, partner, count, bool(blocks))
        if not blocks:
            return
        number, size = self._store.next_number, size_on_disk(blocks)
        entry = Entry(*pair, count, number, len(blocks), size, saving, is_mutual)
        if is_kept := self._admit(entry):
            self._policy.protect(number, pair in self._admission.selected)
            self._store.add(entry, blocks)
            self._unlisted.append(entry)
        self._counters.count_write("projection", nanoseconds, sum(map(len, blocks)), is_kept)
        if self._store.has_much_pending:
            self._write()

    def _admit(self, entry: Entry) -> bool:
        evicted = self._policy.offer(entry.number, entry.size, entry.benefit)
        if evicted is None:
            return False
        self._evict(evicted)
        self._entries[entry.number] = entry
        self._numbers[entry.segment, entry.term, entry.partner] = entry.number
        return True

    def _evict(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            entry = self._entries.pop(number)
            del self._numbers[entry.segment, entry.term, entry.partner]
            self._counters.count_evictions("projection", 1)
            self._store.remove(entry)
            if self._directory is not None:
                for term, partner in entry.sides:
                    self._directory.remove(entry.segment, term, partner, number)

    def _write(self) -> None:
        """A projection is in the directory only while it is in the store."""
        added = [entry for entry in self._unlisted if entry.number in self._entries]
        self._unlisted = []
        self._folder.write(self._store)
        if self._directory is not None:
            self._directory.fill = self._fill()
            if not (self._pinned.is_listed and _list(self._directory, added)):
                self._publish_directory()

    def _fill(self) -> tuple[int, int]:
        return self._pinned.used + self._policy.used, self._budget

    def _publish_directory(self) -> None:
        room = max(3 * len(self._entries), MIN_PAIRS) + self._pinned.count
        directory = self._folder.draft_directory(room)
        directory.store_id, directory.fill = self._store.id, self._fill()
        _list(directory, chain(self._entries.values(), self._pinned.entries()))
        self._folder.publish_directory()
        if self._directory is not None:
            self._directory.retire()
        self._directory = directory

    def _select(self) -> None:
        assert self._admission.chances is not None
        budget = self._rules.greedy_share * self._policy.capacity
        selected = self._admission.selected = greedy.select(self._admission.chances, budget)
        for pair, number in self._numbers.items():
            self._policy.protect(number, pair in selected)
        self._accesses_to_selection = GREEDY_PERIOD


def _list(directory: Directory, entries: Iterable[Entry]) -> bool:
    """Returns whether there was room."""
    return all(
        directory.add(entry.segment, term, partner, entry.count, entry.number)
        for entry in entries
        for term, partner in entry.sides
    )
