"""What each cache saves of the disk, with less memory than the index takes.

Every run is a whole log from its first query, for a top 10 with ids. A request is a read or a
write of up to 64 KB, as the node counts them; the memory suite holds that count to the device's.
"""

import json
import tempfile
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks import lucene_reads
from benchmarks.memory_suite import our_index
from benchmarks.page_cache import make_cold
from benchmarks.workspace import LEAN, Workspace, print_table
from searchnode import IndexWriter, Node
from searchnode.base.disks import DISKS
from searchnode.cache.settings import CacheSettings
from searchnode.index.upkeep import backup
from searchnode.ingest.queries.synthetic import synthesize
from searchnode.node import Hosting
from searchnode.replay.page import Lines
from searchnode.replay.runner import BATCH, Outcome, Replay
from searchnode.request import Search

Rows = Iterator[Sequence[object]]
DISK = DISKS["cloud"]
EACH_OFF: dict[str, dict[str, Any]] = {
    "all three": {},
    "no results": {"result_cache": 0},
    "no projections": {"projection_cache": 0},
    "no blocks": {"block_cache": 0},
}
EACH_ADDED: dict[str, dict[str, Any]] = {
    "no cache": {"result_cache": 0, "projection_cache": 0, "block_cache": 0},
    "blocks": {"result_cache": 0, "projection_cache": 0},
    "+ results": {"projection_cache": 0},
    "+ projections": {},
}
RESULT_SHARES = (256, 64, 16, 8, 4)  # one part in so many of the memory
AFTER_A_RESTART, COMMIT_EVERY = 5000, 100
SHELVES, SOURCES = 200, 8


def run(workspace: Workspace) -> None:
    parts = {"levels": _levels, "split": _split, "restart": _restart, "workloads": _workloads}
    for name in workspace.parts or [*parts, "plot"]:
        parts.get(name, _plot)(workspace)


def _logs(workspace: Workspace, with_synthetic: bool = False) -> dict[str, list[Search]]:
    logs = {log.name: workspace.queries(log) for log in workspace.logs}
    if with_synthetic:
        logs["synthetic"] = synthesize(logs[workspace.logs[-1].name], 0)
    return {name: [Search(query) for query in queries] for name, queries in logs.items()}


def _replay(index: Path, searches: list[Search], memory: int, **settings: Any) -> Outcome:
    return Replay(index, searches, 0, disk=DISK).run(CacheSettings(memory=memory << 20, **settings))


def _requests(outcome: Outcome) -> float:
    return (outcome.disk_reads + outcome.disk_writes) / outcome.queries


def _levels(workspace: Workspace) -> None:
    def rows() -> Rows:
        for name, searches in _logs(workspace).items():
            for memory in workspace.memories:
                runs = [_replay(index, searches, memory, **each) for each in EACH_OFF.values()]
                saved = 100 * (1 - _requests(runs[0]) / _requests(runs[2]))
                rates = (100 * level.hit_rate for level in runs[0].levels.values())
                yield name, memory, *map(_requests, runs), saved, *rates

    index, hits = our_index(workspace, False), ["result hits, %", "projection", "block"]
    header = ["log", "MB", *EACH_OFF, "saved by projections, %", *hits]
    print_table("Requests a query, with each level off by itself", header, rows())


def _split(workspace: Workspace) -> None:
    """One log after another has its own row, whose fixed splits stay what they are throughout."""

    def rows() -> Rows:
        for memory in workspace.memories:
            for name, searches in logs.items():
                sizes = [(memory << 20) // share for share in RESULT_SHARES]
                fixed = [_requests(_replay(index, searches, memory, result_cache=n)) for n in sizes]
                own = _replay(index, searches, memory)
                share = 100 * own.levels["result"].capacity_bytes / (memory << 20)
                yield name, memory, *fixed, _requests(own), _requests(own) / min(fixed), share

    index, logs = our_index(workspace, False), _logs(workspace, with_synthetic=True)
    last = workspace.logs[-1].name
    logs[f"synthetic, then {workspace.logs[0].name}"] = logs["synthetic"] + next(
        iter(logs.values())
    )
    logs[f"{last}, then synthetic"] = logs[last] + logs["synthetic"]
    header = ["log", "MB", *(f"results 1/{share}" for share in RESULT_SHARES), "self-divided"]
    header += ["against the best", "results' share at the end, %"]
    print_table("Requests a query, by the split between results and blocks", header, rows())


def _reads(node: Node) -> int:
    return node.metrics.counters.reads_so_far()[0]


def _restart(workspace: Workspace) -> None:
    """The log's last queries, which the node has not seen before its restart."""

    def reads(
        searches: Sequence[Search], memory: int, waits: bool = True
    ) -> tuple[int, int, float]:
        started = time.perf_counter()
        with Node(index, memory=memory << 20) as node:
            opening = _reads(node)
            while waits and node.stats()["is_warming"]:
                time.sleep(0.01)
            loaded, seconds = _reads(node), time.perf_counter() - started
            for search in searches:
                node.search(search.q, fields=())
            return _reads(node) - loaded, loaded - opening, seconds

    def rows() -> Rows:
        for name, searches in _logs(workspace).items():
            before, after = searches[:-AFTER_A_RESTART], searches[-AFTER_A_RESTART:]
            for memory in workspace.memories:
                make_cold(index)
                cold = reads(after, memory)[0]
                make_cold(index)
                reads(before, memory)
                warm, loading, seconds = reads(after, memory)
                yield (
                    name,
                    memory,
                    cold,
                    warm,
                    warm / cold,
                    loading,
                    (warm + loading) / cold,
                    seconds,
                )
        make_cold(index)

    index = our_index(workspace, False)
    header = ["log", "MB", "cold", "warm", "ratio", "loading", "ratio with it", "its seconds"]
    print_table(f"Reads of the first {AFTER_A_RESTART:,} queries", header, rows())


def _workloads(workspace: Workspace) -> None:
    def rows() -> Rows:
        for memory in workspace.memories:
            runs = [_replay(labelled, filtered, memory, **each) for each in EACH_OFF.values()]
            yield "a filter and facets", memory, *map(_requests, runs)
            runs_with_commits = (
                _with_commits(workspace, memory, **each) for each in EACH_OFF.values()
            )
            yield f"a commit every {COMMIT_EVERY} queries", memory, *runs_with_commits

    labelled, queries = _labelled_index(workspace), workspace.queries(workspace.logs[-1])
    filtered = [
        Search(q, filter=f"source:s{zlib.crc32(q.encode()) % SOURCES}", facets="shelf")
        for q in queries
    ]
    title = f"Requests a query: synthetic workloads from {workspace.logs[-1].name}"
    print_table(title, ["workload", "MB", *EACH_OFF], rows())


def _labelled_index(workspace: Workspace) -> Path:
    """Each article gets one of a few made-up sources, and one of many shelves."""
    labelled = replace(workspace, corpus=workspace.folder / "labelled.jsonl")
    if not (workspace.folder / "searchnode-labelled").exists():
        with workspace.corpus.open() as lines, labelled.corpus.open("w") as out:
            for document in map(json.loads, lines):
                hash = zlib.crc32(document["id"].partition("#")[0].encode())
                labels = {"source": f"s{hash % SOURCES}", "shelf": f"h{hash // SOURCES % SHELVES}"}
                print(json.dumps(document | labels), file=out)
    keywords = ("--keyword", "source", "--keyword", "shelf")
    index = labelled.our_index("searchnode-labelled", (*LEAN, *keywords))
    labelled.corpus.unlink(missing_ok=True)
    return index


def _with_commits(workspace: Workspace, memory: int, **settings: Any) -> float:
    """Each commit adds one document. The writer's own requests are not counted."""
    queries = workspace.queries(workspace.logs[-1])
    with (
        tempfile.TemporaryDirectory(dir=workspace.folder) as name,
        workspace.corpus.open() as lines,
    ):
        backup(our_index(workspace, False), index := Path(name) / "index")
        added = map(json.loads, islice(lines, 0, None, 97))
        hosting = Hosting(private_folder=Path(name) / "cache", disk=DISK)
        with Node(index, memory=memory << 20, hosting=hosting, **settings) as node:
            for number, query in enumerate(queries, 1):
                node.search(query, fields=())
                if number % BATCH == 0:
                    node.do_chores()
                if number % COMMIT_EVERY == 0:
                    with IndexWriter(index) as writer:
                        writer.add(next(added) | {"id": f"added {number}"})
            writes: int = node.stats()["disk_writes"]
            return (_reads(node) + writes) / len(queries)


def _plot(workspace: Workspace) -> None:
    """The comparison of Long and Suel (2005), on the first log. No cache takes no memory."""
    index, (name, searches) = our_index(workspace, False), next(iter(_logs(workspace).items()))
    memories, series = workspace.memories, {}
    for label, settings in EACH_ADDED.items():
        sizes = memories[:1] if label == "no cache" else memories
        rates = [
            _replay(index, searches, each, **settings).queries_per_second or 0 for each in sizes
        ]
        series[label] = dict(zip(memories, rates * (len(memories) // len(rates)), strict=True))
    (file := workspace.folder / "queries.txt").write_text("".join(f"{s.q}\n" for s in searches))
    trace = lucene_reads.trace_of(workspace.lucene_index("plain"), file, "and")
    series["Lucene"] = {
        memory: max(1 / DISK.seconds_for(*load) for load in lucene_reads.loads(trace, memory))
        for memory in memories
    }
    title = "Queries a second on a cloud disk"
    rows = ((label, *rates.values()) for label, rates in series.items())
    print_table(f"{title}, {name}", ["MB", *map(str, memories)], rows)
    workspace.save_plot("levels.svg", [Lines(title, "memory, MB", series, is_logarithmic=True)])
