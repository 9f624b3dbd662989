"""An index larger than memory: disk reads beside Lucene's, and a server within its budget.

Every run is a whole log from a cold start. Reads are the device's, so nothing else may read it.
"""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote_plus

import psutil

from benchmarks import lucene_reads
from benchmarks.page_cache import cached_bytes, device_reads, make_cold
from benchmarks.servers import get, serving_process
from benchmarks.workspace import SEARCHNODE, Workspace, megabytes, print_table
from searchnode import IndexWriter, Node

# By name: whether documents are stored and read, and the kind of query.
KINDS = {"ids": (False, "and"), "documents": (True, "and"), "phrases": (False, "phrase")}
SETUPS = ((1, 1), (1, 16), (4, 16))  # workers and connections
# Measuring memory takes a core for some milliseconds, which the probes would show.
PROBE_EVERY, MEASURE_EVERY = 0.005, 3
IDLE_REQUESTS = 2000
EACH_PATH_ONCE = """
local requests, sent, answered = {}, -1, 0
function init(arguments)
  for path in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", path) end
end
function request()
  sent = sent + 1
  return requests[sent] or wrk.format("GET", "/healthz")
end
function response(status, headers, body)
  if status ~= 200 then os.exit(1) end
  if body:find('"hits"') then answered = answered + 1 end
  if answered == #requests then os.exit(0) end
end
"""


class Served(NamedTuple):
    rate: float
    device_reads: int
    counted_reads: int
    result_hit_rate: float
    peak_memory: int
    probe_p99_ms: float


def run(workspace: Workspace) -> None:
    parts = workspace.parts or ("size", *KINDS, "server")
    if "size" in parts:
        indexes = our_index(workspace, False), workspace.lucene_index("plain")
        sizes = [megabytes(sum(f.stat().st_size for f in each.glob("*"))) for each in indexes]
        header = ["ours", "Lucene", "ratio"]
        print_table("MB, with positions and without text", header, [(*sizes, sizes[0] / sizes[1])])
    for kind in KINDS:
        if kind in parts:
            header = ["log", "MB", "ours", "by the metrics", "KB", "Lucene", "ratio"]
            print_table(f"Disk reads for a top 10: {kind}", header, _reads(workspace, *KINDS[kind]))
    if "server" in parts:
        if shutil.which("wrk") is None:
            sys.exit("The server part needs wrk. On Debian: apt-get install wrk")
        header = ["log", "MB", "workers", "connections", "a second", "reads", "by the metrics"]
        header += ["result hits, %", "peak memory / budget", "/healthz p99, ms"]
        print_table("A server, for a top 10 with ids", header, _servers(workspace))


def our_index(workspace: Workspace, is_stored: bool) -> Path:
    if is_stored:
        return workspace.our_index("searchnode-full", ())
    return workspace.our_index("searchnode-positions", ("--no-store",))


def _reads(workspace: Workspace, is_stored: bool, kind: str) -> Iterator[Sequence[object]]:
    index = our_index(workspace, is_stored)
    peer = workspace.lucene_index("stored" if is_stored else "plain")
    for log in workspace.logs:
        queries, file = workspace.queries(log), workspace.folder / "queries.txt"
        file.write_text("\n".join(queries) + "\n")
        trace = lucene_reads.trace_of(peer, file, kind)
        for memory in workspace.memories:
            make_cold(index)
            before = device_reads(index)
            with Node(index, memory=f"{memory}MB") as node:
                for query in queries:
                    text = f'"{query}"' if kind == "phrase" else query
                    node.search(text, fields=None if is_stored else ())
                stats = node.stats()
            ours = (device_reads(index) - before) / len(queries)
            counted = [_total(stats, name) / len(queries) for name in ("reads", "bytes")]
            theirs = min(each.reads for each in lucene_reads.loads(trace, memory))
            yield log.name, memory, ours, counted[0], counted[1] / 1024, theirs, ours / theirs


def _total(stats: dict[str, Any], name: str) -> int:
    return sum(part[name] for part in stats["disk"].values())


def _servers(workspace: Workspace) -> Iterator[Sequence[object]]:
    """An idle server's memory is that of one with a single document, after the same requests."""
    index, empty = our_index(workspace, False), workspace.folder / "searchnode-empty"
    with IndexWriter(empty) as writer:
        writer.add({"id": "only"})
    for log in workspace.logs:
        paths = [f"/search?q={quote_plus(query)}&fields=" for query in workspace.queries(log)]
        for memory in workspace.memories:
            for workers, connections in SETUPS:
                options = ["--workers", workers, "--memory", f"{memory}MB"]
                idle_options = [*options, "--result-cache", 0]
                idle = _serve(workspace, empty, idle_options, paths[:IDLE_REQUESTS], connections)
                served = _serve(workspace, index, options, paths, connections)
                yield (
                    *(log.name, memory, workers, connections, served.rate),
                    *(served.device_reads / len(paths), served.counted_reads / len(paths)),
                    100 * served.result_hit_rate,
                    *(
                        (served.peak_memory - idle.peak_memory) / (memory << 20),
                        served.probe_p99_ms,
                    ),
                )


def _serve(
    workspace: Workspace, index: Path, options: list[Any], paths: list[str], connections: int
) -> Served:
    script, file = workspace.folder / "once.lua", workspace.folder / "paths.txt"
    script.write_text(EACH_PATH_ONCE)
    file.write_text("\n".join(paths) + "\n")
    make_cold(index)
    with serving_process([*SEARCHNODE, "serve", index, *options]) as (port, pid):
        while (stats := json.loads(get(port, "/stats")))["workers"] < options[1]:
            time.sleep(0.1)
        before, started = device_reads(index), time.perf_counter()
        command = ["wrk", "-t1", f"-c{connections}", "-d1h", "--timeout=1m", "-s", str(script)]
        command += [f"http://127.0.0.1:{port}", "--", str(file)]
        with (
            subprocess.Popen(command, stdout=subprocess.DEVNULL) as wrk,
            ThreadPoolExecutor() as pool,
        ):
            probes = pool.submit(_probe, port, wrk)
            peak = pool.submit(_peak_memory, pid, index, wrk)
            if wrk.wait():
                sys.exit("A request failed.")
            rate = len(paths) / (time.perf_counter() - started)
        after, reads = json.loads(get(port, "/stats")), device_reads(index) - before
        counted = _total(after, "reads") - _total(stats, "reads")
        hit_rate = after["levels"]["result"]["hit_rate"]
        return Served(rate, reads, counted, hit_rate, peak.result(), probes.result())


def _probe(port: int, load: "subprocess.Popen[bytes]") -> float:
    times = [0.0]
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        while load.returncode is None:
            started = time.perf_counter()
            connection.request("GET", "/healthz")
            connection.getresponse().read()
            times.append(1e3 * (time.perf_counter() - started))
            time.sleep(PROBE_EVERY)
    return sorted(times)[len(times) * 99 // 100]


def _peak_memory(pid: int, index: Path, load: "subprocess.Popen[bytes]") -> int:
    """The proportional set sizes of a server's processes, and its files in the page cache."""
    server, peak = psutil.Process(pid), 0
    while True:
        is_last = load.returncode is not None
        family = [server, *server.children(recursive=True)]
        peak = max(peak, sum(each.memory_full_info().pss for each in family) + cached_bytes(index))
        if is_last:
            return peak
        until = time.monotonic() + MEASURE_EVERY
        while load.returncode is None and time.monotonic() < until:
            time.sleep(0.1)
