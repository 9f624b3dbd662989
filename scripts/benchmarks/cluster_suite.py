"""Four shards against one index, and the time that the integrator adds. This starts Ray."""

import http.client
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from statistics import fmean, median, quantiles
from typing import Any
from urllib.parse import urlencode

from benchmarks.servers import serving
from benchmarks.workspace import SEARCHNODE, Workspace, print_table, time_each, uncached_node
from searchnode import Node

COMPARED, TIMED = 10_000, 2000
Ask = Callable[[dict[str, Any]], bytes]


def run(workspace: Workspace) -> None:
    index = workspace.our_index("searchnode-full", ())
    queries = list(dict.fromkeys(workspace.queries(workspace.logs[-1])))
    with uncached_node(index) as node:
        matching = [q for q in queries if node.search(q, 0).total][:TIMED]
        with _asking(["cluster", "serve", _cluster(workspace, 4)]) as ask:
            differing = [q for q in queries[:COMPARED] if not _agrees(node, ask, q)]
    print(
        f"\n{len(differing)} of {len(queries[:COMPARED]):,} differ on four shards.", *differing[:5]
    )

    with ExitStack() as stack:
        commands = {
            "one node": ["serve", index],
            "two shards": ["cluster", "serve", _cluster(workspace, 2)],
        }
        asks = {name: stack.enter_context(_asking(command)) for name, command in commands.items()}
        searches = [{"q": q, "cache": "false"} for q in matching]
        rounds = [
            {k: time_each(ask, searches) for k, ask in asks.items()}
            for _ in range(workspace.rounds)
        ]
    best = {name: min((each[name] for each in rounds), key=sum) for name in asks}
    print_table(
        f"Microseconds for a lone uncached top 10 with documents, over {len(searches):,} queries",
        ["", "mean", "median", "p99"],
        (
            (k, fmean(times), median(times), quantiles(times, n=100)[-1])
            for k, times in best.items()
        ),
    )
    if differing:
        sys.exit(1)


def _cluster(workspace: Workspace, shards: int) -> object:
    path = workspace.folder / f"cluster-{shards}"
    if not path.exists():
        options = [str(path), str(workspace.corpus), "--shards", str(shards)]
        subprocess.run([*SEARCHNODE, "cluster", "index", *options], check=True)
    return path


@contextmanager
def _asking(command: list[object]) -> Iterator[Ask]:
    with (
        serving([*SEARCHNODE, *command]) as port,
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

        yield ask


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
