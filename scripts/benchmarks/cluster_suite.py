"""Shards against one index: answers, the time that they add, and disk reads. This starts Ray."""

import http.client
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean, median, quantiles
from typing import Any
from urllib.parse import urlencode

from benchmarks.routing import RULES
from benchmarks.servers import get, send, serving
from benchmarks.workspace import SEARCHNODE, Workspace, print_table, time_each, uncached_node
from searchnode import Node
from searchnode.cluster.runtime import OBJECT_STORE, QUIET, keep_private
from searchnode.index.upkeep import backup

COMPARED, TIMED, TURN, COMMITS, MACHINES = 10_000, 2000, 200, 300, 3
Ask = Callable[[dict[str, Any]], bytes]


def run(workspace: Workspace) -> None:
    parts = {"agreement": _agreement, "latency": _latency, "routing": _routing}
    with _ray():
        for part in workspace.parts or parts:
            parts[part](workspace)


def _agreement(workspace: Workspace) -> None:
    queries = list(dict.fromkeys(workspace.queries(workspace.logs[-1])))[:COMPARED]
    with (
        uncached_node(workspace.our_index("searchnode-full", ())) as node,
        _asking(_on_ray("serve", _cluster(workspace, 4))) as (ask, _),
    ):
        differing = [q for q in queries if not _agrees(node, ask, q)]
    print(f"\n{len(differing)} of {len(queries):,} differ on four shards.", *differing[:5])
    if differing:
        sys.exit(1)


def _latency(workspace: Workspace) -> None:
    with uncached_node(index := workspace.our_index("searchnode-full", ())) as node:
        matching = workspace.split_queries(workspace.logs[-1], node)[0][:TIMED]
    searches = [{"q": q, "cache": "false"} for q in matching]
    with tempfile.TemporaryDirectory(dir=workspace.folder) as scratch, ExitStack() as stack:
        backup(index, one := Path(scratch, "one"))
        subprocess.run(
            ["cp", "-R", _cluster(workspace, 2), two := Path(scratch, "two")], check=True
        )
        commands = {"one node": [*SEARCHNODE, "serve", one], "two shards": _on_ray("serve", two)}
        servers = {name: stack.enter_context(_asking(each)) for name, each in commands.items()}
        best: defaultdict[str, list[float]] = defaultdict(list)
        for start, name in product(range(0, len(searches), TURN), servers):
            turn = partial(time_each, servers[name][0], searches[start : start + TURN])
            best[name] += min((turn() for _ in range(workspace.rounds)), key=sum)
        for (number, search), name in product(enumerate(searches[:COMMITS]), servers):
            ask, port = servers[name]
            send(port, "PUT", f"/documents/new-{number}", b'{"text": "a new passage"}')
            best[f"{name}, after a commit"] += time_each(ask, [search])
    print_table(
        f"Microseconds for a lone uncached top 10 with documents, over {len(searches):,} queries",
        ["", "mean", "median", "p99"],
        ((k, fmean(each), median(each), quantiles(each, n=100)[-1]) for k, each in best.items()),
    )


def _routing(workspace: Workspace) -> None:
    def row(log: Path, memory: int, rule: str) -> tuple[object, ...]:
        command = _on_ray("serve", _cluster(workspace, 4), "--replicas=2", f"--memory={memory}MB")
        command[: len(SEARCHNODE)] = sys.executable, "-m", "benchmarks.routing", rule
        with _asking(command) as (ask, port):
            for q in (queries := workspace.queries(log)):
                ask({"q": q})
            stats = json.loads(get(port, "/stats"))
        nodes, own = (
            {name: part["reads"] / len(queries) for name, part in each["disk"].items()}
            for each in (stats, stats["integrator"])
        )
        page = nodes.pop("documents")
        return log.name, memory, rule, sum(nodes.values()), page, sum(own.values())

    print_table(
        "Disk reads a query, on four shards of two replicas, from a cold start",
        ["log", "MB a node", "rule", "to rank", "for documents", "by the integrator"],
        (
            row(log, memory, rule)
            for log in workspace.logs
            for memory in workspace.memories
            for rule in RULES
        ),
    )


@contextmanager
def _ray() -> Iterator[None]:
    """Of several nodes on this machine. Commands find it by a variable."""
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(QUIET)
        keep_private(Path(home))
        from ray.cluster_utils import Cluster

        machines: Any = Cluster()
        try:
            for _ in range(MACHINES):
                machines.add_node(object_store_memory=OBJECT_STORE, include_dashboard=False)
            os.environ["SEARCHNODE_ADDRESS"] = machines.address
            yield
        finally:
            machines.shutdown()


def _on_ray(*arguments: object) -> list[Any]:
    return [*SEARCHNODE, "cluster", *map(str, arguments)]


def _cluster(workspace: Workspace, shards: int) -> Path:
    if not (path := workspace.folder / f"cluster-{shards}").exists():
        subprocess.run(_on_ray("index", path, workspace.corpus, "--shards", shards), check=True)
    return path


@contextmanager
def _asking(command: Sequence[object]) -> Iterator[tuple[Ask, int]]:
    with (
        serving(command) as port,
        closing(http.client.HTTPConnection("127.0.0.1", port)) as connection,
    ):

        def ask(search: dict[str, Any]) -> bytes:
            try:
                connection.request("GET", f"/search?{urlencode(search)}")
                response = connection.getresponse()
            except ConnectionError:  # It was idle during the other's turn.
                connection.close()
                return ask(search)
            assert response.status == 200
            return response.read()

        yield ask, port


def _agrees(node: Node, ask: Ask, q: str) -> bool:
    """The same total and scores; and each hit is a document that has that score in one index."""
    whole, answer = node.search(q, count=True), json.loads(ask({"q": q, "count": "true"}))
    hits = answer["hits"]
    if (answer["total"], [hit["score"] for hit in hits]) != (
        whole.total,
        [h.score for h in whole.hits],
    ):
        return False
    scores = {hit.id: hit.score for hit in whole.hits}
    if any(hit["id"] not in scores for hit in hits):  # It may tie with the tenth.
        scores = {hit.id: hit.score for hit in node.search(q, 10_000, fields=()).hits}
    return len({hit["id"] for hit in hits}) == len(hits) and all(
        (scores.get(hit["id"]), node.document(hit["id"])) == (hit["score"], hit["fields"])
        for hit in hits
    )
