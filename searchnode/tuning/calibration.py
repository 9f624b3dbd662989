"""What the cost model's units, and the other steps of a query, take in nanoseconds."""

import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import starmap
from typing import NamedTuple

from searchnode.base.disks import Disk
from searchnode.base.sizes import physical_memory
from searchnode.cache.settings import BLOCK_POLICIES
from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.cost_model import READ_COST
from searchnode.native.cache.static_cache import StaticCache
from searchnode.native.engine.precomputer import Precomputer
from searchnode.native.store.block_cache import CachedReader
from searchnode.native.store.pages import PageReader
from searchnode.query.options import prepared
from searchnode.request import Search
from searchnode.store.memory import open_block_cache

SAMPLE = 2000
# Of these the fastest counts, so that a busy moment does not shape the plan.
PASSES = 3
# For what the sample reads, and then the survey.
AMPLE_CACHE = 256 << 20
# A system call takes so long, whatever a noisy sample says.
CHEAPEST_MISS = 200


class Costs(NamedTuple):
    lookup: float  # of parsing a query, and finding its answer in memory
    opening: float = 0  # of looking up its terms, in the block cache
    work: float = 0  # a unit of the kernel's counted work
    block: float = 0  # of reading one that the kernel asks for
    document: float = 0  # of decompressing one
    # Of reading a term's entry, or a block of ids. With 0, all are in memory, and apart from lists.
    entry: float = 0
    is_direct: bool = False  # Then `block` and `entry` are of a request, which may bring several.
    # For an engine that fetches and ranks whole lists.
    seek: float = 0
    list_byte: float = 0
    posting: float = 0
    document_byte: float = 0


# Table 3 of Ozcan and others (2012). Its 4.883 for reading 512 bytes is taken as microseconds,
# which is 105 MB a second; in nanoseconds, as printed, no disk is that fast.
PAPERS = Costs(
    lookup=40,
    seek=12.67e6,
    list_byte=4883 / 512,
    posting=200,
    document_byte=10 + 4883 / 512,
)
# The same disk under this engine, which must read terms and ids too.
DISK = PAPERS._replace(entry=PAPERS.seek)


def price_of(disk: Disk) -> float:
    """Of a request, as a node has it."""
    return READ_COST + 1e6 * disk.milliseconds


def measure(snapshot: Snapshot, searches: Sequence[Search], disk: Disk | None = None) -> Costs:
    """On this machine. A miss costs a request of `disk`; without one, it costs what the sample
    takes longer without a block cache."""
    sample = random.Random(0).sample(searches, min(SAMPLE, len(searches)))
    ample, cached = cached_reader()
    slow = price_of(disk) if disk else _uncached(snapshot, sample)
    warm = [_time(snapshot, cached, ample, sample) for _ in range(PASSES + 1)]
    fast = _fastest(warm[1:])
    if isinstance(slow, _Pass):
        miss = max((slow.total - fast.total) / max(slow.misses - fast.misses, 1), CHEAPEST_MISS)
    else:
        miss = slow

    precomputer, works, documents = Precomputer(cached), [], []
    for search in fast.searches:
        precomputer.read(prepared(search, snapshot))
        _, finding, scoring, page = precomputer.weigh()
        works.append(finding + scoring)
        documents += page[:1]
    opening = _mean([took for took, work in zip(fast.answering, works, strict=True) if not work])
    return Costs(
        lookup=_mean(fast.reading),
        opening=opening,
        work=max(fast.total - opening * len(works), 0) / max(sum(works), 1),
        block=miss,
        document=_time_documents(snapshot, cached, documents),
        entry=miss,
        is_direct=disk is not None,
    )


class _Pass(NamedTuple):
    searches: list[Search]  # that were not refused
    reading: list[int]
    answering: list[int]
    misses: int

    @property
    def total(self) -> int:
        return sum(self.answering)


def _uncached(snapshot: Snapshot, sample: list[Search]) -> _Pass:
    """An index that fits in memory will be there. Of a larger one, the first reading counts."""
    counters, reader = cached_reader(0)
    fits = sum(each.file_size for each in snapshot.catalog.segments) < physical_memory()
    return _fastest(
        [_time(snapshot, reader, counters, sample) for _ in range(PASSES if fits else 1)]
    )


def _fastest(passes: list[_Pass]) -> _Pass:
    """Of each search by itself, since on a busy machine no whole pass goes undisturbed."""
    return passes[-1]._replace(
        reading=list(map(min, zip(*(each.reading for each in passes), strict=True))),
        answering=list(map(min, zip(*(each.answering for each in passes), strict=True))),
    )


def cached_reader(capacity: int = AMPLE_CACHE) -> tuple[Counters, PageReader]:
    cache = open_block_cache(BLOCK_POLICIES["lfu"](0), counters := Counters(), capacity)
    cache.set_capacity(capacity)
    return counters, CachedReader(cache)


def _time(
    snapshot: Snapshot, reader: PageReader, counters: Counters, sample: list[Search]
) -> _Pass:
    precomputer, nowhere, clock = Precomputer(reader), StaticCache(0), time.perf_counter_ns
    timed = _Pass([], [], [], counters.read()["levels"]["block"]["misses"])
    for search in sample:
        with suppress(QueryError):
            started = clock()
            precomputer.read(prepared(search, snapshot))
            read = clock()
            precomputer.add_to(nowhere, False)
            timed.answering.append(clock() - read)
            timed.reading.append(read - started)
            timed.searches.append(search)
    return timed._replace(misses=counters.read()["levels"]["block"]["misses"] - timed.misses)


def _time_documents(snapshot: Snapshot, reader: PageReader, documents: list[int]) -> float:
    places = [snapshot.locate(document) for document in documents]
    reads = [(segment.stored.read, number) for segment, number in places if segment.stored]

    def took(read: Callable[[PageReader, int], bytes], number: int) -> int:
        started = time.perf_counter_ns()
        read(reader, number)
        return time.perf_counter_ns() - started

    passes = [list(starmap(took, reads)) for _ in range(PASSES)]
    return _mean(list(map(min, zip(*passes, strict=True))))


def _mean(values: list[int]) -> float:
    return sum(values) / max(len(values), 1)
