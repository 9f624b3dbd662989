"""Lucene's disk reads, had it a perfect LRU page cache.

This is generous to it: neighbouring pages that a query lacks are one request of up to 64 KB, the
best of three read-ahead sizes counts, and its heap is free.
"""

import subprocess
from array import array
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path

RUN = Path(__file__).parent / "lucene/run"
PAGE_KB, READ_KB = 4, 64
READ_AHEAD_KB = (4, 16, 64)

Trace = list[Sequence[int]]  # for each query, the numbers of the pages that it touches


def trace_of(index: Path, queries: Path, kind: str) -> Trace:
    command = [str(RUN), "pages", str(index), str(queries), kind]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return [array("q", map(int, line.split())) for line in done.stdout.splitlines()]


def reads_a_query(trace: Trace, memory_mb: int) -> float:
    return min(_reads(trace, memory_mb << 10, unit) for unit in READ_AHEAD_KB) / len(trace)


def _reads(trace: Trace, memory_kb: int, unit_kb: int) -> int:
    held: OrderedDict[int, None] = OrderedDict()
    reads = 0
    for pages in trace:
        last_missed = run = -2
        for unit in sorted({page * PAGE_KB // unit_kb for page in pages}):
            if unit in held:
                held.move_to_end(unit)
                continue
            run = run + 1 if unit == last_missed + 1 else 0
            reads += run * unit_kb % READ_KB == 0
            held[unit], last_missed = None, unit
        while len(held) * unit_kb > memory_kb:
            held.popitem(last=False)
    return reads
