"""Replays the later part of a log with a plan and without one."""

from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from searchnode.base.disks import Disk
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import LARGEST_DIRECTORY, MAX_WORKING, Shares, divide
from searchnode.cache.static.plan import CachePlan
from searchnode.index.catalog import Catalog, read_catalog
from searchnode.replay.runner import Outcome, Replay
from searchnode.request import Search
from searchnode.store.memory import allowed_memory
from searchnode.tuning.calibration import price_of
from searchnode.tuning.tuner import without_plan

# The nodes take turns by the batch, so that a busy machine slows both alike, if there is so many
# times the plan's memory. Otherwise they run one after the other, so many times.
SPARE_MEMORY, ROUNDS = 4, 2


class Check(NamedTuple):
    without: Outcome
    planned: Outcome
    price: float  # of a request, in nanoseconds; 0 for nodes that have the page cache
    memory: int | None  # of each node in all, if they read directly

    @property
    def requests(self) -> list[float]:
        """Of a query, without the plan and with it."""
        runs = (self.without, self.planned)
        return [(run.disk_reads + run.disk_writes) / max(run.queries, 1) for run in runs]

    @property
    def nanoseconds(self) -> list[float]:
        """Likewise."""
        return [
            1e9 * run.cpu_seconds / max(run.queries, 1) + self.price * requests
            for run, requests in zip((self.without, self.planned), self.requests, strict=True)
        ]


def check(
    directory: Path,
    searches: Sequence[Search],
    plan: CachePlan,
    projection_cache: int,
    disk: Disk | None,
) -> Check:
    """From a cold start, with documents, on two nodes with the same memory."""
    settings = CacheSettings(
        projection_cache=projection_cache, **without_plan(plan.memory)._asdict()
    )
    memory = direct_memory(settings, read_catalog(directory)) if disk else None
    settings = replace(settings, memory=memory)
    replay = Replay(directory, searches, 0, reads_documents=True, disk=disk)
    if SPARE_MEMORY * plan.memory <= allowed_memory():
        without, planned = replay.side_by_side(settings, settings, plans=[None, plan])
    else:
        without, planned = replay.best_of(ROUNDS, [(settings, None), (settings, plan)])
    return Check(without, planned, price_of(disk) if disk else 0, memory)


def direct_memory(settings: CacheSettings, catalog: Catalog) -> int:
    """The budget in which a node has these caches, what is resident, its working memory and its
    cache directory, and no room for the index."""

    def shares(budget: int) -> Shares:
        return divide(replace(settings, memory=budget), budget, catalog, 1, 0)

    def is_enough(budget: int) -> bool:
        own = shares(budget)
        used = own.resident + own.working + own.result + own.block + own.directory
        return used < budget or not own.is_direct

    least = shares(0).least
    # The node hands out all of a budget up to there, and leaves some of any larger one.
    more = range(least, least + MAX_WORKING + LARGEST_DIRECTORY)
    return least + max(bisect_left(more, True, key=is_enough) - 1, 0)
