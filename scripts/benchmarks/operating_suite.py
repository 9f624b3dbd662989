"""Whether an operator can trust `size`, the latency metric, a restart and a follower."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import uvloop

from benchmarks.servers import TOLERANT, get, running, serving, serving_process
from benchmarks.workspace import SEARCHNODE, Workspace, print_table
from searchnode import Client
from searchnode.client.connection import Exchange, Target
from searchnode.index.upkeep import backup
from searchnode.ingest.queries.logs import read_logs
from searchnode.replay.latency import Latency
from searchnode.request import Search

SERVE = (*SEARCHNODE, "serve")
QUESTIONS = (("--disk=cloud", "--rate=500"), ("--rate=2500", "--max-workers=1"))
BUCKET = re.compile(rb'searchnode_request_latency_seconds_bucket{le="(.*)",route="/search"} (.*)')


def run(workspace: Workspace) -> None:
    index = workspace.our_index("searchnode-full", ())
    parts = {"size": _size, "latency": _latency, "restart": _restart, "follower": _follower}
    for part in workspace.parts or parts:
        parts[part](workspace, index)


def _size(workspace: Workspace, index: Path) -> None:
    rows = []
    for log in workspace.logs:
        searches = read_logs([log]).searches
        warming = int(0.8 * len(searches))
        for question in QUESTIONS:
            sizing = _json_of("size", index, log, "--json", *question)
            memory = sizing["memory_bytes"]
            with _copy(index) as copy, serving([*SERVE, copy, "--memory", memory]) as port:
                uvloop.run(_send(port, searches[:warming]))
                before = _stats(port)
                # About as many as are left, without coming round to the warm-up again.
                seconds = 0.7 * (len(searches) - warming) / sizing["queries_per_second"]
                seconds = min(seconds, 3)
                found = _load(port, log, "--start", warming + 1, "--duration", seconds)
                uvloop.run(_send(port, searches[warming + found["requests"] :]))
                after = _stats(port)
            reads = (after[0] - before[0]) / (after[1] - before[1])
            rates = (sizing["queries_per_second"], found["throughput"])
            own = rates if "--disk=cloud" not in question else (None, None)
            rows.append(
                (
                    log.name,
                    " ".join(question),
                    memory >> 20,
                    sizing["disk_reads_per_query"],
                    reads,
                    *own,
                )
            )
    header = [
        "log",
        "question",
        "MB",
        "reads a query, predicted",
        "served",
        "rate, predicted",
        "found",
    ]
    print_table("What `size` predicts, and what a server does", header, rows)


def _latency(workspace: Workspace, index: Path) -> None:
    rows: list[tuple[object, ...]] = []
    for file in index.glob("*.segment"):
        with file.open("rb") as segment:
            while segment.read(1 << 20):  # Into the page cache.
                pass
    for name, options in {
        "200 a second": ("--rate", 200),
        "16 connections, closed loop": (),
        "400 connections, closed loop": ("--connections", 400),
        "9,000 a second": ("--rate", 9000, "--connections", 4000),
    }.items():
        with serving([*SERVE, index, "--result-cache", 0]) as port:
            found = _load(port, workspace.logs[0], *options)
            buckets = [(float(le), float(n)) for le, n in BUCKET.findall(get(port, "/metrics"))]
        place = next(n for n, (_, count) in enumerate(buckets) if count >= 0.99 * buckets[-1][1])
        edges = (1000 * buckets[n][0] for n in (place - 1, place))
        rows.append(
            (name, found["throughput"], found["errors"], found["latency_ms"]["p99"], *edges)
        )
    header = [
        "",
        "answers a second",
        "errors",
        "p99 of load, ms",
        "the node's is above",
        "and up to",
    ]
    print_table("The p99 at both ends", header, rows)


def _restart(workspace: Workspace, index: Path) -> None:
    rows = []
    for workers in (1, 2):
        command = [*map(str, SERVE), str(index), f"--workers={workers}", "--take-over"]
        with serving_process(command) as (port, _):
            load = [
                *SEARCHNODE,
                "load",
                f"http://127.0.0.1:{port}",
                str(workspace.logs[0]),
                *TOLERANT,
            ]
            loading = subprocess.Popen(
                [*load, "--rate=200", "--duration=8"], stdout=subprocess.PIPE
            )
            time.sleep(2)
            with running([*command, f"--port={port}"], port, "/healthz"):
                found = json.loads(loading.communicate()[0])
        rows.append((workers, found["requests"], found["errors"], found["latency_ms"]["max"]))
    print_table("A restart at 200 a second", ["workers", "requests", "failed", "slowest, ms"], rows)


def _follower(workspace: Workspace, index: Path) -> None:
    with workspace.corpus.open("rb") as lines:
        documents = list(map(json.loads, islice(lines, 2000)))
    queries, lags = workspace.queries(workspace.logs[0])[:2000], []
    with (
        _copy(index) as copy,
        tempfile.TemporaryDirectory(dir=index.parent) as own,
        serving([*SERVE, copy]) as first,
        Client(url := f"http://127.0.0.1:{first}") as leader,
    ):
        started = time.perf_counter()
        with (
            serving([*SERVE, own, "--follow", url]) as port,
            Client(f"http://127.0.0.1:{port}") as follower,
        ):
            copying, started = time.perf_counter() - started, time.perf_counter()
            for number in range(200):
                time.sleep(max(started + number / 10 - time.perf_counter(), 0))
                leader.add([*documents[10 * number :][:9], {"id": f"new-{number}"}])
                written = time.perf_counter()
                while follower.document(f"new-{number}") is None:
                    time.sleep(0.002)
                lags.append(1000 * (time.perf_counter() - written))
            rate = len(lags) / (time.perf_counter() - started)
            answers = (each.search_all(queries) for each in (leader, follower))
            same = sum(_content(a) == _content(b) for a, b in zip(*answers, strict=True))
    lag = Latency.of(lags)
    header = [
        "first copy and start, s",
        "commits a second",
        "median lag, ms",
        "longest",
        "same answers",
    ]
    print_table(
        "A follower", header, [(copying, rate, lag.p50, lag.max, f"{same} of {len(queries)}")]
    )


def _content(result: Any) -> tuple[object, ...]:
    return result.hits, result.total


@contextmanager
def _copy(index: Path) -> Iterator[Path]:
    """Without the projections and the hot blocks of earlier runs."""
    with tempfile.TemporaryDirectory(dir=index.parent) as name:
        backup(index, Path(name))
        yield Path(name)


async def _send(port: int, searches: Sequence[Search]) -> None:
    await (connection := Exchange()).open(target := Target(f"127.0.0.1:{port}", None))
    for search in searches:
        await connection.ask(target.search(search))
    connection.close()


def _stats(port: int) -> tuple[int, int]:
    stats = json.loads(get(port, "/stats"))
    return sum(part["reads"] for part in stats["disk"].values()), stats["queries"]


def _load(port: int, log: Path, *options: object) -> Any:
    return _json_of("load", f"http://127.0.0.1:{port}", log, *TOLERANT, *options)


def _json_of(*arguments: object) -> Any:
    return json.loads(subprocess.check_output([*SEARCHNODE, *map(str, arguments)]))
