"""What a server would make of the work that a replay measured: a simulation of its two queues."""

import heapq
import random
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean
from typing import NamedTuple

from searchnode.base.disks import Disk
from searchnode.replay.latency import Latency

# Beyond this share of what it can do, a node has no room for a burst.
BUSIEST = 0.9
MAX_SIMULATED = 20_000


class Work(NamedTuple):
    """Of one query."""

    cpu_seconds: float  # in a server
    requests: int
    size: int
    waits: int  # Requests that are issued together are one.


class Queues:
    """Queries come at random. Each waits for a worker, and then for the disk."""

    def __init__(self, queries: Sequence[Work], disk: Disk) -> None:
        latency = disk.milliseconds / 1000
        costs = [
            (
                query.cpu_seconds,
                disk.seconds_for(query.requests, query.size),
                query.waits * latency,
            )
            for query in queries
        ]
        self.cpu_seconds, self.disk_seconds = (fmean(each[n] for each in costs) for n in (0, 1))
        self._costs, rng = costs[:: -(-len(costs) // MAX_SIMULATED)], random.Random(0)
        # A short log would end before a queue had built up.
        self._costs *= MAX_SIMULATED // 4 // len(self._costs) + 1
        self._arrivals = list(accumulate(rng.expovariate(1) for _ in self._costs))

    def capacity(self, workers: int) -> float:
        """Queries a second, at any latency."""
        return 1 / max(self.cpu_seconds / workers, self.disk_seconds)

    def p99_ms(self, rate: float, workers: int) -> float:
        free, disk_free, times = [0.0] * workers, 0.0, []
        for arrival, (cpu, busy, waiting) in zip(self._arrivals, self._costs, strict=True):
            arrived = arrival / rate
            started = max(arrived, free[0])
            heapq.heapreplace(free, started + cpu)
            queued = 0.0
            if busy:
                queued = max(disk_free - started, 0)
                disk_free = started + queued + busy
            times.append(started + cpu + (queued + max(busy, waiting) if waiting else 0) - arrived)
        return 1000 * Latency.of(times).p99

    def holds(self, rate: float, p99_ms: float, workers: int) -> bool:
        return rate <= BUSIEST * self.capacity(workers) and self.p99_ms(rate, workers) <= p99_ms

    def best_rate(self, p99_ms: float, workers: int) -> float:
        low, high = 0.0, BUSIEST * self.capacity(workers)
        if self.holds(high, p99_ms, workers):
            return high
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (middle, high) if self.holds(middle, p99_ms, workers) else (low, middle)
        return low
