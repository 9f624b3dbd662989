"""The caches' law on a real server: two workers at their defaults, and then a restart."""

import http.client
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote_plus

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.servers import get, serving
from benchmarks.workspace import SEARCHNODE, Workspace, print_table
from searchnode.native.base.counters import LEVELS

CONNECTIONS = 8
AFTER_RESTART = 5000
METRICS = [(level, metric) for level in LEVELS for metric in ("hits", "writes")]


def run(workspace: Workspace) -> None:
    index = workspace.our_index("searchnode-full", ())
    shutil.rmtree(index / "cache", ignore_errors=True)
    queries = workspace.queries(workspace.logs[-1])
    command = [*SEARCHNODE, "serve", index, "--workers", 2]
    with serving(command) as port:
        passes = [_answers(port, queries), _answers(port, queries)]
        first_metrics = _metrics(port)
        expected = _answers(port, queries, "&cache=false")
    with serving(command) as port:
        # Each is new to this node, and a pair is built only from its second access record on.
        restarted = _answers(port, queries[:AFTER_RESTART])
        later_metrics = _metrics(port)

    wrong = [sum(map(bytes.__ne__, answers, expected)) for answers in (*passes, restarted)]
    print_table(
        f"{workspace.logs[-1].name} through two workers",
        ["", "queries", "differ from uncached", *map(" ".join, METRICS)],
        [
            ("twice", 2 * len(queries), wrong[0] + wrong[1], *first_metrics),
            ("after a restart", len(restarted), wrong[2], *later_metrics),
        ],
    )
    if any(wrong):
        sys.exit(1)


def _answers(port: int, queries: Sequence[str], more: str = "") -> list[bytes]:
    """Each body up to `took_ms`."""
    bodies = [b""] * len(queries)

    def ask_every_nth(first: int) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            for place in range(first, len(queries), CONNECTIONS):
                connection.request("GET", f"/search?q={quote_plus(queries[place])}{more}")
                response = connection.getresponse()
                if response.status != 200:
                    sys.exit(f"{queries[place]!r} got the status {response.status}.")
                bodies[place] = response.read().rpartition(b'"took_ms"')[0]

    with ThreadPoolExecutor(CONNECTIONS) as threads:
        list(threads.map(ask_every_nth, range(CONNECTIONS)))
    return bodies


def _metrics(port: int) -> list[int]:
    families = text_string_to_metric_families(get(port, "/metrics").decode())
    values = {(s.name, s.labels.get("level")): s.value for f in families for s in f.samples}
    return [int(values[f"searchnode_cache_{metric}_total", level]) for level, metric in METRICS]
