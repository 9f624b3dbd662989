"""Finds the least memory for a rate and a p99, by replays with more and more of it."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import msgspec

from searchnode.base.disks import DISKS, Disk
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import MB, Shares, divide
from searchnode.errors import InputError
from searchnode.index.catalog import read_catalog
from searchnode.node import Node
from searchnode.replay.own_core import measure_round_trip, serving_seconds
from searchnode.replay.queueing import BUSIEST, Queues, Work
from searchnode.replay.runner import Outcome, Replay
from searchnode.request import Search
from searchnode.store.memory import allowed_memory

# The sizes grow by this factor, and the answer is then narrowed down to that one.
STEP, PRECISION = 4, 1.15
# Each process, before it holds anything of an index.
PROCESS_MEMORY = 60 * MB


class Point(msgspec.Struct):
    memory_bytes: int
    disk_reads_per_query: float
    hit_rates: dict[str, float]
    rates: dict[str, float]  # by kind of disk: the most that keeps the p99


class Sizing(msgspec.Struct, kw_only=True):
    """Without `memory_bytes` none is enough, and the rest is for the most that was tried."""

    rate: float
    p99_ms: float
    disk: dict[str, float]
    verdict: str
    memory_bytes: int | None
    obstacle: str | None  # processor, latency or machine
    workers: int
    process_bytes: int
    split: dict[str, int]
    disk_reads_per_query: float
    predicted_p99_ms: float
    queries_per_second: float  # the most, at any latency
    limited_by: str
    points: list[Point]


class Sizer:
    def __init__(
        self, directory: Path, searches: Sequence[Search], warmup: float, disk: Disk, most: int
    ) -> None:
        """`most` is the number of workers that it may use."""
        self.replay = Replay(directory, searches, warmup, True, disk, is_served=True)
        self._catalog, self._disk, self._most_workers = read_catalog(directory), disk, most
        self._round_trip = measure_round_trip()
        self._runs: dict[int, tuple[Outcome, list[Work]]] = {}
        self.on_run: Callable[[int], object] = lambda memory: None

    def size(self, rate: float, p99_ms: float, draws_all: bool) -> Sizing:
        """With `draws_all` it goes on to the size at which the index fits."""
        low, found, ladder = 0, None, self._ladder()
        for memory in ladder:
            if self._workers_for(memory, rate, p99_ms):
                found = found or memory
                if not draws_all:
                    break
            elif found is None:
                low = memory
        while low and found and found > max(PRECISION * low, low + MB):
            middle = round(math.sqrt(low * found) / MB) * MB
            low, found = (
                (low, middle) if self._workers_for(middle, rate, p99_ms) else (middle, found)
            )
        return self._sizing(found, found or ladder[-1], rate, p99_ms)

    def _ladder(self) -> list[int]:
        """From the least that works to the least that the index fits in, as this machine allows."""
        least = fitting = -(-self._shares(0, 1).least // MB) * MB
        while self._shares(fitting, self._most_workers).is_direct:
            fitting += max(fitting // 16 // MB, 1) * MB
        top = max(min(fitting, allowed_memory() // 2 // MB * MB), least)
        steps = range(math.ceil(math.log(top / least, STEP)))
        return [*(least * STEP**step for step in steps), top]

    def _shares(self, memory: int, workers: int) -> Shares:
        return divide(CacheSettings(memory=memory), memory, self._catalog, workers, 0, True)

    def _workers_for(self, memory: int, rate: float, p99_ms: float) -> int | None:
        queues = Queues(self._run(memory)[1], self._disk)
        workers = max(math.ceil(rate * queues.cpu_seconds / BUSIEST), 1)
        while workers <= self._most_workers and self._shares(memory, workers).least <= memory:
            if queues.holds(rate, p99_ms, workers):
                return workers
            workers += max(workers // 4, 1)
        return None

    def _run(self, memory: int) -> tuple[Outcome, list[Work]]:
        if memory not in self._runs:
            marks: list[tuple[float, int, int, int]] = []

            def mark(node: Node) -> None:
                marks.append((time.thread_time(), *node.metrics.counters.disk_work()))

            self.on_run(memory)
            self.replay.after_query = mark
            outcome = self.replay.run(CacheSettings(memory=memory))
            # An index that fits is read from the disk only once.
            reads = self._shares(memory, 1).is_direct
            work = []
            for before, after in pairwise(marks):
                requests, size, waits = (
                    reads * (b - a) for a, b in zip(before[1:], after[1:], strict=True)
                )
                seconds = after[0] - before[0] + serving_seconds(waits, self._round_trip)
                work.append(Work(seconds, requests, size, waits))
            if not (work and outcome.queries):
                raise InputError("Too few queries are left after the warm-up to size a node by.")
            outcome.disk_reads *= reads
            self._runs[memory] = outcome, work
        return self._runs[memory]

    def _sizing(self, found: int | None, memory: int, rate: float, p99_ms: float) -> Sizing:
        outcome, work = self._run(memory)
        workers = self._workers_for(memory, rate, p99_ms) or self._most_workers
        queues, shares = Queues(work, self._disk), self._shares(memory, workers)
        flags = f"--memory {memory // MB}MB --workers {workers}"
        obstacle, verdict = None, f"Serve it with {flags}."
        if found is None:
            obstacle, verdict = self._obstacle(queues, shares, rate, p99_ms)
        split = {name: getattr(shares, name) for name in ("resident", "working", "serving")}
        split |= {"directory": shares.directory, "page_cache": shares.page_cache}
        split |= {f"{n}_cache": outcome.levels[n].capacity_bytes for n in ("result", "block")}
        return Sizing(
            rate=rate,
            p99_ms=p99_ms,
            disk=self._disk._asdict(),
            verdict=verdict,
            memory_bytes=found,
            obstacle=obstacle,
            workers=workers,
            process_bytes=PROCESS_MEMORY * (workers + (workers > 1)),
            split=split,
            disk_reads_per_query=outcome.disk_reads / outcome.queries,
            predicted_p99_ms=queues.p99_ms(rate, workers),
            queries_per_second=queues.capacity(workers),
            limited_by="disk"
            if queues.disk_seconds > queues.cpu_seconds / workers
            else "processor",
            points=[self._point(each, p99_ms, workers) for each in sorted(self._runs)],
        )

    def _obstacle(
        self, queues: Queues, shares: Shares, rate: float, p99_ms: float
    ) -> tuple[str, str]:
        needed = math.ceil(rate * queues.cpu_seconds / BUSIEST)
        if shares.is_direct and needed <= self._most_workers:
            return "machine", (
                f"The disk is too slow even with {shares.budget // MB:,} MB, the most that this "
                "machine can try. It takes more memory than that, or a faster disk."
            )
        if (alone := queues.p99_ms(1e-6, 1)) > p99_ms:
            return "latency", (
                f"No memory is enough: one query in a hundred takes {alone:.3g} ms by itself. "
                "Allow a higher --p99, or split the index over shards."
            )
        return "processor", (
            f"No memory is enough: that rate needs at least {max(needed, self._most_workers + 1)} "
            f"workers, each with a core, and --max-workers is {self._most_workers}."
        )

    def _point(self, memory: int, p99_ms: float, workers: int) -> Point:
        outcome, work = self._runs[memory]
        disks = DISKS if self._disk in DISKS.values() else {"this disk": self._disk} | DISKS
        return Point(
            memory,
            outcome.disk_reads / outcome.queries,
            {name: level.hit_rate for name, level in outcome.levels.items()},
            {kind: Queues(work, disk).best_rate(p99_ms, workers) for kind, disk in disks.items()},
        )
