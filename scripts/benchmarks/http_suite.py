"""Requests a second over HTTP. The load generator shares the machine's cores with the server."""

import json
import os
import random
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote_plus

import msgspec

from benchmarks import opensearch
from benchmarks.peer_apps import BODY
from benchmarks.servers import TOLERANT, get, serving
from benchmarks.workspace import SEARCHNODE, Workspace, print_table, uncached_node
from searchnode.request import Search

SECONDS, OVERLOAD_SECONDS = 5, 10
# On two busy cores, Java's compiler makes OpenSearch faster for about three minutes.
WARMING_SECONDS = 240
POPULAR_QUERIES = 1000
CONNECTIONS = 64
# For each worker. With under twice its queue of them, all come to be waiting, the generator falls
# behind, and the node is offered less than the rate.
CONNECTIONS_IN_OVERLOAD = 2000
# As searchnode sets its own server up.
UVICORN = (
    *(sys.executable, "-m", "uvicorn", "--factory", "--loop=uvloop", "--http=httptools"),
    *("--lifespan=off", "--no-access-log", "--no-proxy-headers", "--no-server-header"),
    "--log-level=warning",
)
CYCLE_THROUGH_REQUESTS = """
local requests, last = {}, 0
function init(arguments)
  for line in io.lines(arguments[1]) do
    local path, body = line:match("([^ ]+) (.+)")
    local json = {["Content-Type"] = "application/json"}
    local post = body and wrk.format("POST", path, json, body)
    requests[#requests + 1] = post or wrk.format("GET", line)
  end
end
function request()
  last = last % #requests + 1
  return requests[last]
end
"""


class Load(NamedTuple):
    port: int
    requests: list[str]  # a path; or a path, a space and a body


def run(workspace: Workspace) -> None:
    if shutil.which("wrk") is None:
        sys.exit("This suite needs wrk. On Debian: apt-get install wrk")
    index, parts = (
        workspace.index_with_fields(),
        workspace.parts or ("hits", "opensearch", "overload"),
    )
    with uncached_node(index) as node:
        queries = [q for log in workspace.logs for q in workspace.split_queries(log, node)[0]]
        full = [q for q in queries if node.search(q, fields=()).total > 10][:POPULAR_QUERIES]
    header = ["", "ours", "peer", "ratio"]
    if "hits" in parts:
        print_table("Result-cache hits a second, beside plain ASGI", header, _hits(workspace, full))
    if "opensearch" in parts:
        rows = _beside_opensearch(workspace, queries)
        print_table("Uncached searches a second, beside OpenSearch", header, rows)
    if "overload" in parts:
        header = ["workers", "capacity", "answered", "share", "refused", "p99, ms", "never sent"]
        print_table("A second, at twice the capacity", header, _overload(workspace))


def _hits(workspace: Workspace, queries: list[str]) -> Iterator[Sequence[object]]:
    """The plain app's fixed body is one of ours."""
    body = workspace.folder / "fixed-body.json"
    with serving([*SEARCHNODE, "serve", workspace.index_with_fields()]) as ours:
        for name, more in {"ids": "&fields=", "documents and snippets": "&snippets=true"}.items():
            paths = [f"/search?q={quote_plus(query)}{more}" for query in queries]
            body.write_bytes(get(ours, paths[0]))
            os.environ[BODY] = str(body)
            with serving([*UVICORN, "benchmarks.peer_apps:fixed_body"]) as plain:
                yield name, *_compare(workspace, Load(ours, paths), Load(plain, paths))


def _beside_opensearch(workspace: Workspace, queries: list[str]) -> Iterator[Sequence[object]]:
    command = [*SEARCHNODE, "serve", workspace.index_with_fields(), "--workers", os.cpu_count()]
    with ExitStack() as servers:
        folder = workspace.folder / "opensearch"
        theirs = servers.enter_context(opensearch.serving(workspace.with_fields().corpus, folder))
        ours = servers.enter_context(serving(command))
        for name, marks in {"documents and highlights": True, "documents": False}.items():
            paths = [f"/search?q={quote_plus(q)}&cache=false&snippets={marks}" for q in queries]
            peer = Load(
                theirs, [f"{opensearch.PATH} {opensearch.search(q, marks)}" for q in queries]
            )
            _rate(workspace.folder, peer, WARMING_SECONDS if marks else WARMING_SECONDS // 8)
            yield name, *_compare(workspace, Load(ours, paths), peer)


def _overload(workspace: Workspace) -> Iterator[Sequence[object]]:
    """Half are ranked ORs, or the generator could not send twice what the node can answer."""
    rng, log = random.Random(0), workspace.folder / "overload.jsonl"
    searches = [
        Search(q, mode=rng.choice(["all", "any"]), snippets=True, cache=False)
        for q in workspace.queries(workspace.logs[-1])
    ]
    log.write_bytes(msgspec.json.Encoder().encode_lines(searches))
    for workers in sorted({1, os.cpu_count() or 1}):
        command = [*SEARCHNODE, "serve", workspace.index_with_fields(), "--workers", workers]
        with serving(command) as port:
            load = [*SEARCHNODE, "load", f"http://127.0.0.1:{port}", str(log), *TOLERANT]
            load += [f"--duration={OVERLOAD_SECONDS}"]
            for _ in range(2):  # The first warms it.
                most = json.loads(subprocess.check_output([*load, f"--connections={CONNECTIONS}"]))
            load += [f"--rate={2 * most['throughput']}"]
            load += [f"--connections={workers * CONNECTIONS_IN_OVERLOAD}"]
            over = json.loads(subprocess.check_output(load))
        capacity, answered = most["throughput"], over["throughput"]
        refused = over["errors_by_kind"].get("status 503", 0) / over["seconds"]
        p99, unsent = over["latency_ms"]["p99"], over["errors_by_kind"].get("not sent in time", 0)
        yield workers, capacity, answered, answered / capacity, refused, p99, unsent


def _compare(workspace: Workspace, *loads: Load) -> tuple[float, float, float]:
    rounds = [[_rate(workspace.folder, each) for each in loads] for _ in range(workspace.rounds)]
    ours, theirs = map(max, zip(*rounds, strict=True))
    return ours, theirs, ours / theirs


def _rate(folder: Path, load: Load, seconds: int = SECONDS) -> float:
    script, listed = folder / "cycle.lua", folder / "requests.txt"
    script.write_text(CYCLE_THROUGH_REQUESTS)
    listed.write_text("\n".join(load.requests))
    command = ["wrk", "-t1", "-c32", f"-d{seconds}s", "--timeout=30s", f"-s{script}"]
    output = subprocess.check_output(
        [*command, f"http://127.0.0.1:{load.port}", "--", listed], text=True
    )
    rate = re.search(r"Requests/sec:\s*([\d.]+)", output)
    if rate is None or "Non-2xx" in output or "Socket errors" in output:
        sys.exit(f"Requests failed:\n{output}")
    return float(rate[1])
