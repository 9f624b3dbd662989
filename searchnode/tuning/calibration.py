"""What the cost model's units, and the other steps of a query, take in nanoseconds."""

import os
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from searchnode.base.sizes import physical_memory
from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.static_cache import StaticCache
from searchnode.native.engine.precomputer import Precomputer
from searchnode.query.options import prepared
from searchnode.request import Search

SAMPLE = 2000
# Of these the fastest counts, so that a busy moment does not shape the plan.
PASSES = 5


class Costs(NamedTuple):
    lookup: float  # of parsing a query, and finding its answer in memory
    opening: float = 0  # of looking up its terms
    work: float = 0  # a unit of the kernel's counted work
    block: float = 0  # of reading one that the kernel asks for
    document: float = 0
    # For an engine that fetches and ranks whole lists.
    seek: float = 0
    list_byte: float = 0
    posting: float = 0
    document_byte: float = 0


# Table 3 of Ozcan and others (2012). Its 4.883 for reading 512 bytes is taken as microseconds,
# which is 105 MB a second; in nanoseconds, as printed, no disk is that fast.
DISK = Costs(
    lookup=40,
    document=12.67e6,
    seek=12.67e6,
    list_byte=4883 / 512,
    posting=200,
    document_byte=10 + 4883 / 512,
)


def measure(directory: Path, snapshot: Snapshot, searches: Sequence[Search]) -> Costs:
    """On this machine."""
    precomputer, nowhere = Precomputer(snapshot.reader()), StaticCache(0)
    clock, rng = time.perf_counter_ns, random.Random(0)
    timings, documents = [], []
    for search in rng.sample(searches, min(SAMPLE, len(searches))):
        with suppress(QueryError):
            precomputer.read(prepared(search, snapshot))
            _, finding, scoring, page = precomputer.weigh()  # This pass also faults pages in.
            timings.append((search, finding + scoring))
            documents += page[:1]
    reading: list[int] = []
    idle: list[int] = []
    busy: list[int] = []
    for search, work in timings:
        started = clock()
        precomputer.read(prepared(search, snapshot))
        read = clock()
        precomputer.add_to(nowhere, False)
        (busy if work else idle).append(clock() - read)
        reading.append(read - started)
    opening = _mean(idle)
    return Costs(
        lookup=_mean(reading),
        opening=opening,
        work=max(sum(busy) - opening * len(busy), 0) / max(sum(work for _, work in timings), 1),
        block=_time_blocks(directory, snapshot, rng),
        document=_time_documents(snapshot, documents),
    )


def _time_blocks(directory: Path, snapshot: Snapshot, rng: random.Random) -> float:
    """An index that fits in memory will be there, so its blocks are timed on later readings."""
    if not snapshot.segments:
        return 0
    info = max(snapshot.catalog.segments, key=lambda info: info.file_size)
    size = snapshot.catalog.schema.page_size
    places = [rng.randrange(info.file_size) for _ in range(SAMPLE)]
    fits_in_memory = sum(each.file_size for each in snapshot.catalog.segments) < physical_memory()
    with (directory / info.name).open("rb") as file:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        times = []
        for _ in range(PASSES if fits_in_memory else 1):
            started = time.perf_counter_ns()
            for place in places:
                os.pread(file.fileno(), size, place)
            times.append((time.perf_counter_ns() - started) / SAMPLE)
    return min(times)


def _time_documents(snapshot: Snapshot, documents: list[int]) -> float:
    places = [snapshot.locate(document) for document in documents]
    reads = [(segment.stored.read, number) for segment, number in places if segment.stored]
    reader, times = snapshot.reader(), []
    for _ in range(PASSES):
        started = time.perf_counter_ns()
        for read, number in reads:
            read(reader, number)
        times.append((time.perf_counter_ns() - started) / max(len(reads), 1))
    return min(times)


def _mean(values: list[int]) -> float:
    return sum(values) / max(len(values), 1)
