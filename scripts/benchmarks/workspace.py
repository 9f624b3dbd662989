"""What the suites share: indexes, queries, timing and tables."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.lucene_reads import RUN
from searchnode import Node
from searchnode.ingest.queries.logs import read_logs
from searchnode.native.simd import dispatch as simd
from searchnode.replay.page import Bars, Lines, svg_of

# tantivy drops a longer word, from a query too.
WORD = re.compile(r"(?<![a-z0-9])[a-z0-9]{1,39}(?![a-z0-9])")
SEARCHNODE = (sys.executable, "-m", "searchnode")
LEAN = ("--no-positions", "--no-store")
FIELDS = ("--keyword=kind", "--number=price", "--weight=kind=0", "--weight=price=0")
KINDS, PRICES = 20, 100_000
PEERS = ("lucene", "reordered", "tantivy", "pisa")


class Build(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_memory: int


@dataclass
class Workspace:
    corpus: Path
    logs: list[Path]
    folder: Path
    rounds: int
    max_queries: int | None
    parts: list[str] | None
    minutes: float
    memories: Sequence[int] = (16, 32)  # in MB
    peers: Sequence[str] = PEERS
    commits: int = 0
    builds: dict[str, Build] = field(default_factory=dict)  # made in this run

    def our_index(self, name: str = "searchnode", options: Sequence[str] = LEAN) -> Path:
        return self._index(name, lambda path: [*SEARCHNODE, "index", path, self.corpus, *options])

    def with_fields(self) -> "Workspace":
        """Each document gets a `kind` and a `price`, evenly at random."""
        path = self.folder / "with-fields.jsonl"
        if not path.exists():
            with self.corpus.open("rb") as lines, path.with_suffix(".draft").open("w") as out:
                for document in map(json.loads, lines):
                    number = zlib.crc32(str(document["id"]).encode())
                    fields = {"kind": kind_of(number), "price": number // KINDS % PRICES}
                    own = {"id": str(document["id"]), "text": document["text"]}
                    print(json.dumps(own | fields), file=out)
            path.with_suffix(".draft").rename(path)
        return replace(self, corpus=path)

    def index_with_fields(self) -> Path:
        return self.with_fields().our_index("searchnode-fields", FIELDS)

    def peer_index(self, name: str) -> Path:
        command = [sys.executable, "-m", "benchmarks.peers", name, self.corpus]
        return self._index(name, lambda path: [*command, path])

    def lucene_index(self, kind: str, name: str = "") -> Path:
        """`kind` is plain, stored or reordered."""
        name = name or f"lucene-{kind}"
        return self._index(name, lambda path: [RUN, "index", path, self.corpus, kind])

    def queries(self, log: Path) -> list[str]:
        """Reduced to plain words, each once, so that every engine sees the same terms."""
        words = (WORD.findall(search.q.lower()) for search in read_logs([log]).searches)
        return [" ".join(dict.fromkeys(query)) for query in words if query][: self.max_queries]

    def split_queries(self, log: Path, node: Node) -> tuple[list[str], list[str]]:
        """The distinct queries that match something, and those that do not."""
        matches = {q: node.search(q, 1, fields=()).total for q in self.queries(log)}
        return [q for q in matches if matches[q]], [q for q in matches if not matches[q]]

    def save_plot(self, name: str, charts: Sequence[Lines | Bars]) -> None:
        if charts:
            (self.folder / name).write_text(svg_of(charts))
            print(f"\nThe plot is {self.folder / name}")

    def _index(self, name: str, command: Callable[[Path], list[Any]]) -> Path:
        path, draft = self.folder / name, self.folder / f"{name}.draft"
        if not path.exists():
            shutil.rmtree(draft, ignore_errors=True)
            with (self.folder / f"{name}.log").open("w") as log:
                started = time.perf_counter()
                process = subprocess.Popen(command(draft), stdout=log, stderr=log)
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"Building {name} failed:\n{Path(log.name).read_text()[-2000:]}")
            seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
            self.builds[name] = Build(*seconds, usage.ru_maxrss << 10)
            draft.rename(path)
        return path


def kind_of(number: int) -> str:
    return f"k{number % KINDS}"


def uncached_node(index: Path) -> Node:
    return Node(index, result_cache=0, projection_cache=0)


def time_each(call: Callable[[Any], object], arguments: Iterable[Any]) -> list[float]:
    """Microseconds."""
    clock, times = time.perf_counter_ns, []
    for argument in arguments:
        started = clock()
        call(argument)
        times.append(clock() - started)
    return [nanoseconds / 1000 for nanoseconds in times]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def megabytes(size: float) -> float:
    return size / 1e6


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {simd.current()}, "
        f"Python {platform.python_version()}"
    )
