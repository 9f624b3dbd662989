"""Runs a log through the real engine, from empty caches of its own."""

import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from searchnode.base.disks import Disk
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.caches import Loading
from searchnode.cache.static.plan import CachePlan
from searchnode.errors import QueryError
from searchnode.native.store.policies.clairvoyant import Clairvoyant, Recorder, TimedPolicy
from searchnode.node import Hosting, Node
from searchnode.replay.latency import Latency
from searchnode.request import Search, without_annotations

# A block policy that knows the future, and so exists only in a replay.
CLAIRVOYANT = "clairvoyant"
# The node does its chores after every so many queries, about as often as under load.
BATCH = 512
COUNTED = ("hits", "misses", "writes", "written_bytes", "evictions", "rejections")
SAVED = ("saved_reads", "saved_seconds")


class LevelOutcome(msgspec.Struct):
    policy: str
    capacity_bytes: int
    bytes: int
    hit_rate: float
    hits: int
    misses: int
    writes: int
    written_bytes: int
    evictions: int
    rejections: int
    # By the cost model.
    saved_reads: int
    saved_seconds: float


class Outcome(msgspec.Struct, omit_defaults=True):
    """Of the queries after the warm-up. Only the times differ from one run to the next."""

    queries: int
    refused: int  # as by a limit; they are not among `queries`
    cpu_seconds: float
    seconds: float
    building_seconds: float
    list_bytes: int
    blocks_read: int
    blocks_read_building: int
    postings_decoded: int
    # Of every kind, building included. A request counts once for each 64 KB begun.
    disk_reads: int
    disk_bytes: int
    disk_writes: int
    disk_written_bytes: int
    disk: dict[str, dict[str, float]]  # the same by part, with the seconds
    memory: dict[str, int]  # bytes by part, at the end
    levels: dict[str, LevelOutcome]
    latency_ms: Latency
    queries_per_second: float | None = None  # that the given disk sustains; unused, one core
    plan: Loading | None = None  # which is part of no other figure


class Replay:
    """Hits are only ranked, unless it `reads_documents`: then each response is made as for HTTP."""

    def __init__(
        self,
        directory: Path,
        searches: Sequence[Search],
        warmup: float,
        reads_documents: bool = False,
        disk: Disk | None = None,
        is_served: bool = False,
    ) -> None:
        """With `is_served` it divides its memory as a server does."""
        self.directory, self.disk, self._is_served = directory, disk, is_served
        self.plan: CachePlan | None = None
        self._search = _respond if reads_documents else _rank
        if not reads_documents:
            searches = [without_annotations(each, fields=()) for each in searches]
        start = int(len(searches) * warmup)
        self.warming, self.measured = searches[:start], searches[start:]
        self.on_progress: Callable[[int], object] = lambda queries: None
        # Called before each measured batch, off the clock, with the folder of the projections.
        self.before_batch: Callable[[Path], object] = lambda folder: None
        self.after_query: Callable[[Node], object] | None = None  # for each that is measured
        self.times_ms: list[float | None] = []  # of the last run's measured queries

    def run(self, settings: CacheSettings, is_clairvoyant: bool = False) -> Outcome:
        """With `is_clairvoyant` the log is run twice: first to learn which blocks it asks for."""
        if not is_clairvoyant:
            return self._run(settings, None)
        recorder = Recorder(0)
        self._run(settings, recorder)
        outcome = self._run(settings, Clairvoyant(0, recorder.requests))
        outcome.levels["block"].policy = CLAIRVOYANT
        return outcome

    def best_of(
        self, rounds: int, setups: Sequence[tuple[CacheSettings, CachePlan | None]]
    ) -> list[Outcome]:
        """The setups take turns, so that a slow spell of the machine hits them alike."""
        runs: list[list[Outcome]] = [[] for _ in setups]
        for _ in range(rounds):
            for outcomes, (settings, self.plan) in zip(runs, setups, strict=True):
                outcomes.append(self.run(settings))
        return [min(outcomes, key=lambda outcome: outcome.cpu_seconds) for outcomes in runs]

    def side_by_side(
        self, *settings: CacheSettings, plans: Sequence[CachePlan | None] = ()
    ) -> list[Outcome]:
        """A node for each, which take turns after every batch. So their times compare even where
        the machine's speed drifts within one run."""
        setups = zip(settings, plans or [self.plan] * len(settings), strict=True)
        runs = [self._batches(each, plan, None) for each, plan in setups]
        outcomes: dict[int, Outcome] = {}
        for turn in count():
            # Whoever goes later finds the batch's lists in the processor's cache.
            for place in (each % len(runs) for each in range(turn, turn + len(runs))):
                if (outcome := next(runs[place])) is not None:
                    outcomes[place] = outcome
                    runs[place].close()
            if outcomes:
                break
        return [outcomes[place] for place in range(len(runs))]

    def _run(self, settings: CacheSettings, blocks: TimedPolicy | None) -> Outcome:
        *_, outcome = self._batches(settings, self.plan, blocks)
        assert outcome is not None
        return outcome

    def _batches(
        self,
        settings: CacheSettings,
        plan: CachePlan | None,
        blocks: TimedPolicy | None,
    ) -> Generator[Outcome | None, None, None]:
        """Yields None after each, and at last the outcome."""
        with tempfile.TemporaryDirectory(prefix="searchnode-replay-") as name:
            policy = None if blocks is None else lambda size: blocks
            hosting = Hosting(
                private_folder=Path(name),
                block_policy=policy,
                disk=self.disk,
                is_served=self._is_served,
            )
            with Node(self.directory, plan=plan, hosting=hosting, **asdict(settings)) as node:
                for start in range(0, len(self.warming), BATCH):
                    batch = _timed(self.warming[start : start + BATCH], blocks)
                    self.on_progress(len(self._search(node, batch)))
                    node.do_chores()
                    yield None
                yield from self._measure(node, Path(name), blocks)

    def _noted(self, node: Node, searches: Iterator[Search]) -> Iterator[Search]:
        for search in searches:
            yield search
            assert self.after_query is not None
            self.after_query(node)

    def _measure(
        self, node: Node, folder: Path, blocks: TimedPolicy | None
    ) -> Iterator[Outcome | None]:
        before, building_before = node.stats(), _building(node)
        self.times_ms = times_ms = []
        cpu_seconds = seconds = 0.0
        for start in range(0, len(self.measured), BATCH):
            batch = self.measured[start : start + BATCH]
            self.before_batch(folder)
            cpu_started, started = time.thread_time(), time.perf_counter()
            searches = _timed(batch, blocks)
            times_ms += self._search(
                node, self._noted(node, searches) if self.after_query else searches
            )
            node.do_chores()
            cpu_seconds += time.thread_time() - cpu_started
            seconds += time.perf_counter() - started
            self.on_progress(len(batch))
            yield None

        after = node.stats()
        levels = {
            name: _level(each, after["levels"][name]) for name, each in before["levels"].items()
        }
        disk = {
            part: {name: count - before["disk"][part][name] for name, count in counts.items()}
            for part, counts in after["disk"].items()
        }
        building = [now - then for now, then in zip(_building(node), building_before, strict=True)]
        answered = [took for took in times_ms if took is not None]
        outcome = Outcome(
            queries=len(answered),
            refused=len(self.measured) - len(answered),
            cpu_seconds=cpu_seconds,
            seconds=seconds,
            building_seconds=building[1] / 1e9,
            list_bytes=after["list_bytes"] - before["list_bytes"],
            blocks_read=levels["block"].misses,
            blocks_read_building=building[0],
            postings_decoded=after["postings_decoded"] - before["postings_decoded"],
            disk_reads=sum(int(each["reads"]) for each in disk.values()),
            disk_bytes=sum(int(each["bytes"]) for each in disk.values()),
            disk_writes=after["disk_writes"] - before["disk_writes"],
            disk_written_bytes=after["disk_written_bytes"] - before["disk_written_bytes"],
            disk=disk,
            memory=after["memory"],
            levels=levels,
            latency_ms=Latency.of(answered),
            plan=node.loading,
        )
        if self.disk is not None:
            requests = outcome.disk_reads + outcome.disk_writes
            busy = self.disk.seconds_for(requests, outcome.disk_bytes + outcome.disk_written_bytes)
            outcome.queries_per_second = outcome.queries / (busy or cpu_seconds or 1)
        yield outcome


def _timed(searches: Sequence[Search], policy: TimedPolicy | None) -> Iterator[Search]:
    for search in searches:
        if policy is not None:
            policy.now += 1
        yield search


def _rank(node: Node, searches: Iterable[Search]) -> list[float | None]:
    times: list[float | None] = []
    for search in searches:
        try:
            times.append(node.run(search).took_ms)
        except QueryError:
            times.append(None)
    return times


def _respond(node: Node, searches: Iterable[Search]) -> list[float | None]:
    times: list[float | None] = []
    respond, clock = node.respond, time.perf_counter
    for search in searches:
        try:
            started = clock()
            respond(search)
            times.append(1e3 * (clock() - started))
        except QueryError:
            times.append(None)
    return times


def _building(node: Node) -> tuple[int, int]:
    """The blocks of lists that went into projections so far, and the nanoseconds."""
    projections = node.projections and node.projections.projections
    fill = node.metrics.counters.read()["levels"]["projection"]["fill"]
    return projections.blocks_read if projections else 0, fill["nanoseconds"]


def _level(before: dict[str, Any], after: dict[str, Any]) -> LevelOutcome:
    counts = {name: after[name] - before[name] for name in COUNTED + SAVED}
    counts["saved_reads"] = round(counts["saved_reads"])
    hit_rate = counts["hits"] / max(counts["hits"] + counts["misses"], 1)
    return LevelOutcome(
        after["policy"], after["capacity_bytes"], after["bytes"], hit_rate, **counts
    )
