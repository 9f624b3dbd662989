"""Lucene's disk reads, had it a perfect LRU page cache.

This is generous to it: neighbouring pages that a query lacks are one request of up to 64 KB, the
best of three read-ahead sizes counts, and its heap is free.
"""

import subprocess
import zlib
from array import array
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

RUN = Path(__file__).parent / "lucene/run"
PAGE_KB, READ_KB = 4, 64
READ_AHEAD_KB = (4, 16, 64)

# By the size of a read-ahead: for each query, the numbers of the units of that size that it reads.
Trace = dict[int, list[Sequence[int]]]


class Load(NamedTuple):
    """Of a query."""

    reads: float
    bytes: float


def trace_of(index: Path, queries: Path, kind: str) -> Trace:
    """The pages are kept beside the index, since tracing them takes minutes."""
    kept = index.with_name(f"{index.name}-{kind}-{zlib.crc32(queries.read_bytes()):08x}.pages")
    if not kept.exists():
        with (draft := kept.with_suffix(".draft")).open("wb") as out:
            subprocess.run([RUN, "pages", index, queries, kind], stdout=out, check=True)
        draft.rename(kept)
    trace: Trace = {unit_kb: [] for unit_kb in READ_AHEAD_KB}
    for line in kept.read_bytes().splitlines():
        pages = list(map(int, line.split()))
        for unit_kb, units in trace.items():
            units.append(array("q", sorted({page * PAGE_KB // unit_kb for page in pages})))
    return trace


def loads(trace: Trace, memory_mb: int) -> list[Load]:
    """One for each size of read-ahead."""
    return [_load(units, memory_mb << 10, unit_kb) for unit_kb, units in trace.items()]


def _load(queries: list[Sequence[int]], memory_kb: int, unit_kb: int) -> Load:
    held: OrderedDict[int, None] = OrderedDict()
    reads = missed = 0
    for units in queries:
        last_missed = run = -2
        for unit in units:
            if unit in held:
                held.move_to_end(unit)
                continue
            run = run + 1 if unit == last_missed + 1 else 0
            reads += run * unit_kb % READ_KB == 0
            held[unit], last_missed, missed = None, unit, missed + 1
        while len(held) * unit_kb > memory_kb:
            held.popitem(last=False)
    return Load(reads / len(queries), (missed * unit_kb << 10) / len(queries))
