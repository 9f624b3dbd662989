"""A server that takes writes while it is searched, and one with many indexes."""

import asyncio
import json
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, cycle, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil
import uvloop

from benchmarks.servers import serving_process
from benchmarks.workspace import PRICES, SEARCHNODE, Workspace, megabytes, print_table
from searchnode import Client
from searchnode.client.connection import Exchange, Target
from searchnode.index.catalog import read_catalog
from searchnode.index.upkeep import backup
from searchnode.replay.latency import Latency
from searchnode.request import Search

SECONDS, CLIENTS, SEARCH_PAUSE = 10, 16, 0.002
SERVE = (*SEARCHNODE, "serve", "--data")
MEMORY, MANY = "2GB", 500


class Measured(NamedTuple):
    seconds: float
    writes: list[float]  # milliseconds
    searches: list[float]
    failed: int
    peak_memory: int  # of all its processes, without the files that they map

    def row(self) -> list[object]:
        writes, searches = Latency.of(self.writes), Latency.of(self.searches)
        rate, slowest = len(self.writes) / self.seconds, max(self.writes, default=0.0)
        times = writes.p50, slowest, searches.p50, searches.p99
        return [self.seconds, rate, *times, self.failed, megabytes(self.peak_memory)]


class Served:
    def __init__(self, workspace: Workspace, folder: Path, port: int, pid: int) -> None:
        self.directory, self._pid = folder / "corpus", pid
        self.client = Client(f"http://127.0.0.1:{port}", retries=0).index("corpus")
        self._target = Target(f"http://127.0.0.1:{port}/indexes/corpus", None)
        queries = workspace.queries(workspace.logs[0])
        self._searches = cycle(self._target.search(Search(q, cache=False)) for q in queries)
        with workspace.corpus.open("rb") as lines:
            self._texts = cycle([json.loads(line)["text"] for line in islice(lines, 5000)])
        self._numbers = count()
        self.written: list[str] = []

    def measure(self, writers: int, is_over: Callable[[], bool] | None = None) -> Measured:
        return uvloop.run(self._measure(writers, is_over))

    async def _measure(self, writers: int, is_over: Callable[[], bool] | None) -> Measured:
        started, failed, peak, goes_on = time.perf_counter(), 0, 0, True
        writes: list[float] = []
        searches: list[float] = []

        async def repeat(act: Callable[[Exchange], Awaitable[int]], times: list[float]) -> None:
            nonlocal failed
            await (connection := Exchange()).open(self._target)
            while goes_on:
                sent = time.perf_counter()
                status = await act(connection)
                times.append(1000 * (time.perf_counter() - sent))
                failed += status != 200
                await asyncio.sleep(SEARCH_PAUSE if times is searches else 0)
            connection.close()

        tasks = [asyncio.create_task(repeat(self._write, writes)) for _ in range(writers)]
        tasks.append(asyncio.create_task(repeat(self._search, searches)))
        while goes_on:
            await asyncio.sleep(1)
            peak = max(peak, await asyncio.to_thread(own_memory, self._pid))
            goes_on = not (is_over() if is_over else time.perf_counter() > started + SECONDS)
        await asyncio.gather(*tasks)
        return Measured(time.perf_counter() - started, writes, searches, failed, peak)

    async def _search(self, connection: Exchange) -> int:
        return (await connection.ask(next(self._searches)))[0]

    async def _write(self, connection: Exchange) -> int:
        id = f"new-{next(self._numbers)}"
        body = json.dumps({"id": id, "text": next(self._texts), "kind": "new", "tag": "t"})
        status, _ = await connection.ask(self._target.request("POST", "/documents", body.encode()))
        self.written += [id] * (status == 200)
        return status


def run(workspace: Workspace) -> None:
    parts = workspace.parts or ("writes", "rebuild", "merge", "indexes")
    if {"writes", "rebuild", "merge"} & set(parts):
        with _served(workspace) as served:
            _under_load(served, list(parts))
    if "indexes" in parts:
        _many_indexes(workspace)


@contextmanager
def _served(workspace: Workspace) -> Iterator[Served]:
    with tempfile.TemporaryDirectory(dir=workspace.folder) as name:
        backup(workspace.index_with_fields(), Path(name) / "corpus")
        with serving_process([*SERVE, name, "--memory", MEMORY]) as started:
            yield Served(workspace, Path(name), *started)


def _under_load(served: Served, parts: list[str]) -> None:
    client, rows = served.client, {}
    served.measure(0)
    rows["searches alone"] = served.measure(0)
    client.put("first", {})
    if "writes" in parts:
        _delete_by_filter(client)
        rows["1 client writes"] = served.measure(1)
        rows[f"{CLIENTS} clients write"] = served.measure(CLIENTS)
    if "rebuild" in parts:
        client.change_settings(keywords=["kind", "tag"])
        plan = served.directory / "rebuild.json"
        rows["4 write, during a rebuild"] = served.measure(4, lambda: not plan.exists())
        if client.search(filter="tag:t", count=True).total != len(served.written):
            print("The new field does not have every write.")
    if "merge" in parts:
        largest = max(read_catalog(served.directory).segments, key=lambda each: each.documents)
        client.delete_matching(f"price:{PRICES // 2 - PRICES // 10}..")
        rows[f"4 write, during a merge of {megabytes(largest.file_size):,.0f} MB"] = served.measure(
            4, lambda: not (served.directory / largest.name).exists()
        )
    lost = set(served.written) - {each["id"] for each in client.export("kind:new", ["id"])}
    header = ["", "seconds", "writes a second", "write p50, ms", "slowest write", "search p50"]
    print_table(
        f"One worker; {len(lost)} of {len(served.written):,} answered writes are lost",
        [*header, "search p99", "failed", "peak memory, MB"],
        [(name, *measured.row()) for name, measured in rows.items()],
    )


def _delete_by_filter(client: Client) -> None:
    width, times, counts = 1000 * PRICES // client.stats()["documents"] + 1, [], []
    for start in range(0, 9 * width, width):
        started = time.perf_counter()
        counts.append(client.delete_matching(f"price:{start}..{start + width - 1}"))
        times.append(1000 * (time.perf_counter() - started))
    row = median(counts), median(times), max(times)
    print_table("Deleting by a filter, 9 times", ["documents", "median, ms", "slowest"], [row])


def _many_indexes(workspace: Workspace) -> None:
    with workspace.corpus.open("rb") as lines:
        documents = list(map(json.loads, islice(lines, 100)))
    queries, rows = workspace.queries(workspace.logs[0])[:20], []
    with (
        tempfile.TemporaryDirectory(dir=workspace.folder) as name,
        serving_process([*SERVE, name]) as (port, pid),
        Client(f"http://127.0.0.1:{port}") as client,
    ):
        for first, end in (0, 1), (1, MANY):
            for index in (client.index(f"index-{number}") for number in range(first, end)):
                index.add(documents)
                index.search_all([*queries, "the"])
            time.sleep(3)
            processes = _processes(pid)
            threads = sum(each.num_threads() for each in processes)
            memory = sum(each.memory_full_info().pss for each in processes)
            rows.append((end, megabytes(memory), len(processes), threads))
    title = "Indexes of 100 documents, each written and then searched"
    print_table(title, ["indexes", "memory (PSS), MB", "processes", "threads"], rows)


def own_memory(pid: int) -> int:
    total = 0
    for process in _processes(pid):
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            total += memory.rss - memory.shared
    return total


def _processes(pid: int) -> list[psutil.Process]:
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
