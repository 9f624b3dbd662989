"""The keeper: the one owner of an index's projections, which builds, stores and evicts them."""

import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from searchnode.cache.projections import greedy
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.projections.pinned import Rosters
from searchnode.cache.projections.store import MAX_PENDING_BYTES, Entry, size_on_disk
from searchnode.cache.projections.traces import Traces
from searchnode.cache.settings import PROJECTION_POLICIES, CacheSettings
from searchnode.cache.static.spool import NO_PAIRS, Spool
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.admission import Admission
from searchnode.native.cache.directory import Board
from searchnode.native.cache.projector import Projector
from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.store.policies.landlord import Landlord

Pair = tuple[int, int, int]  # segment, term, partner

# For Admission: the share of the queries' work that building may cost; a new cache's head start,
# as a multiple of what it saves; and the least strictness.
# From replays of both TREC logs, at two sizes of index.
OVERHEAD = {"time": (0.015, 14.0, 0.15), "scan": (0.05, 0.0, 1.0)}
MIN_SLOTS = 1 << 14
# Block numbers have 32 bits. A store that has used most of them starts over.
LAST_NUMBER = 0xF000_0000
# The greedy selection runs once in so many sightings, over so many chances to save work.
GREEDY_PERIOD = 10_000
GREEDY_WINDOW = 200_000
# Seconds between looks for the transactions of killed workers.
READER_CHECK_EVERY = 1.0


class Keeper:
    """Whoever makes one holds the folder's lock, and calls `step` often.

    The `planned` pairs are built before the board goes up, and again for a new segment. The policy
    has the room that they and the traces leave.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        folder: Path,
        settings: CacheSettings,
        counters: Counters,
        planned: Spool = NO_PAIRS,
    ) -> None:
        self.projector = Projector()
        self._folder = CacheFolder(folder)
        self._settings = settings
        self._rules = PROJECTION_POLICIES[settings.projection_policy]
        self._counters = counters
        self._entries: dict[int, Entry] = {}
        self._numbers: dict[Pair, int] = {}
        self._added: dict[int, tuple[Entry, list[bytes]]] = {}
        self._removed: list[Entry] = []
        self._pending_bytes = 0
        self._board: Board | None = None
        self._lexicons: dict[int, Lexicon] = {}
        self._budget = 0
        self._next_reader_check = 0.0
        self._rosters = Rosters(planned, settings.size("projection"), self._folder, counters)
        self._start_policies(is_empty=not planned)

        self._store, stored = self._folder.recover_store()
        self._next_number = stored.next_number
        self._rosters.use(self._store, stored.rosters)
        self._traces = Traces(self._folder, counters)
        self.follow(snapshot)
        while self.has_planned_work:
            self._build_planned()
        for entry in stored.entries:
            if entry.segment not in self._lexicons or not self._admit(entry):
                self._removed.append(entry)
        self._write()
        self._put_up_board()

    @property
    def has_planned_work(self) -> bool:
        return self._rosters.is_building

    def follow(self, snapshot: Snapshot) -> None:
        """Drops the projections of segments that are gone; the others stay good."""
        former = self._lexicons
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
        self._next_number = self._rosters.follow(snapshot, self._lexicons, self._next_number)
        if former and former.keys().isdisjoint(self._lexicons):
            self._traces.drop()
        self._divide_budget()
        self._write()

    def step(self) -> int:
        """Acts on the new sightings, and returns how many there were."""
        assert self._board is not None
        if time.monotonic() >= self._next_reader_check:
            self._store.forget_dead_readers()
            self._next_reader_check = time.monotonic() + READER_CHECK_EVERY
        if self._board.is_asked_to_clear or self._next_number > LAST_NUMBER:
            self._start_over()
        sightings, proposals = self._admission.review(self._board, self._traces.writer)
        self._divide_budget()
        for pair, saving, most in {each[0]: each for each in proposals}.values():
            if pair not in self._numbers:
                self._build(pair, saving, most)
        if self.has_planned_work:
            self._build_planned()
        self._write()
        self._sightings_to_selection -= sightings
        if self._rules.greedy_share and self._sightings_to_selection <= 0:
            self._select()
        return sightings

    def rest(self) -> None:
        """Makes the store fit to outlive a power cut."""
        self._folder.mark_safe(self._store)

    def take_down_board(self) -> None:
        self._folder.board.unlink(missing_ok=True)
        if self._board is not None:
            self._board.retire()

    def _start_policies(self, capacity: int = 0, is_empty: bool = True) -> None:
        rules, benefit = self._rules, self._settings.projection_benefit
        self._policy = Landlord(capacity, rules.alpha, rules.later_alpha)
        share, head_start, strictness = OVERHEAD[benefit] if rules.weighs_cost else (0, 0, 1)
        shares = share, head_start if is_empty else 0, strictness
        self._admission = Admission(self._policy, benefit, rules.least_sightings, *shares)
        self._sightings_to_selection = GREEDY_PERIOD
        if rules.greedy_share:
            self._admission.chances = deque(maxlen=GREEDY_WINDOW)
            self._admission.takes_only_selected = rules.greedy_share == 1

    def _start_over(self) -> None:
        self._entries.clear()
        self._numbers.clear()
        self._start_policies(self._budget)
        self._store, self._next_number = self._folder.new_store(), 1
        self._rosters.use(self._store, [])
        self._traces.drop()
        self._divide_budget()
        self._put_up_board()

    def _build_planned(self) -> None:
        self._rosters.build_some(self.projector)
        self._divide_budget()

    def _divide_budget(self) -> None:
        share = self._rules.trace_share if self._settings.projection_benefit == "time" else 0
        room = self._budget - self._rosters.used
        self._traces.fit(min(int(share * self._budget), room))
        self._evict(self._policy.set_capacity(room - self._traces.used))

    def _build(self, pair: Pair, saving: float, most: float) -> None:
        segment, term, partner = pair
        lexicon = self._lexicons.get(segment)
        if lexicon is None or max(term, partner) >= lexicon.terms.count:
            return  # The sighting is of a merged segment, or was torn.
        started = time.perf_counter_ns()
        is_mutual = self._settings.projection_benefit == "time"
        count, blocks = self.projector.project(lexicon, segment, term, partner, is_mutual, most)
        nanoseconds = time.perf_counter_ns() - started
        self._admission.note_size(segment, term, partner, count, bool(blocks))
        if not blocks:
            return
        size = size_on_disk(blocks)
        entry = Entry(*pair, count, self._next_number, len(blocks), size, saving, is_mutual)
        if is_kept := self._admit(entry):
            self._policy.protect(entry.number, pair in self._admission.selected)
            self._added[entry.number] = entry, blocks
            self._next_number += len(blocks)
            self._pending_bytes += size
        self._counters.count_projection_build(nanoseconds, sum(map(len, blocks)), is_kept)
        if self._pending_bytes > MAX_PENDING_BYTES:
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
            self._counters.count_projection_evictions(1)
            if self._added.pop(number, None) is None:
                self._removed.append(entry)

    def _write(self) -> None:
        """A projection is on the board only while it is in the store."""
        added, removed, board = self._added, self._removed, self._board
        self._added, self._removed, self._pending_bytes = {}, [], 0
        if board is not None:
            board.fill = self._fill()
            for entry in removed:
                for term, partner in entry.sides:
                    board.remove(entry.segment, term, partner, entry.number)
        if added or removed:
            self._folder.mark_unsafe()
            self._store.write(added.values(), removed, self._next_number)
        if board is None:
            return
        is_current = self._rosters.is_listed and self._traces.is_announced
        if 2 * len(self._entries) > board.slots or not is_current:
            self._put_up_board()
        else:
            _list(board, (entry for entry, _ in added.values()))

    def _fill(self) -> tuple[int, int]:
        return self._rosters.used + self._traces.used + self._policy.used, self._budget

    def _put_up_board(self) -> None:
        slots = max(6 * len(self._entries), MIN_SLOTS)
        board = self._folder.draft_board(slots, self._rosters.for_board())
        board.store_id = self._store.id
        board.fill = self._fill()
        _list(board, self._entries.values())
        self._folder.put_up_board()
        if self._board is not None:
            self._board.retire()
        self._board, self._traces.is_announced = board, True

    def _select(self) -> None:
        assert self._admission.chances is not None
        budget = self._rules.greedy_share * self._policy.capacity
        selected = self._admission.selected = greedy.select(self._admission.chances, budget)
        for pair, number in self._numbers.items():
            self._policy.protect(number, pair in selected)
        self._sightings_to_selection = GREEDY_PERIOD


def _list(board: Board, entries: Iterable[Entry]) -> None:
    for entry in entries:
        for term, partner in entry.sides:
            board.add(entry.segment, term, partner, entry.count, entry.number)
