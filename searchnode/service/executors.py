"""The threads and queues of one worker, however many indexes it serves."""

from searchnode.cache.shares import Shares
from searchnode.native.base.counters import Counters
from searchnode.node import Hosting
from searchnode.service.disk_reads import DiskReads
from searchnode.service.interface import Limits
from searchnode.service.queues import BoundedExecutor, Turns
from searchnode.service.writes import Writes

THREADS = 4
# About what a search has read while it waits for more.
READER_MEMORY = 128 << 10
MAX_READERS = 64
# A search that has waited for half its deadline is refused, or under overload all would be cut
# short. But getting to a free thread may take a moment too.
SHORTEST_PATIENCE = 0.25


class Executors:
    def __init__(self, hosting: Hosting, shares: Shares, limits: Limits) -> None:
        patience = limits.deadline and max(limits.deadline / 2, SHORTEST_PATIENCE)
        readers = min(max(shares.working // hosting.workers // READER_MEMORY, 2), MAX_READERS)
        self.reads = DiskReads(readers)
        self.readers = Turns("searches", readers, limits.queue, patience)
        self.searches = BoundedExecutor("searches", THREADS, limits.queue, patience)
        self.writes = Writes(hosting.metrics_folder, limits.queue, shares.budget)

    def count_waiting(self, counters: Counters) -> None:
        counters.set("waiting_searches", self.readers.waiting + self.searches.waiting)
        counters.set("waiting_writes", self.writes.waiting)

    def close(self) -> None:
        self.reads.close()
        self.searches.close()
        self.writes.close()
