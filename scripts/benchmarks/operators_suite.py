"""The queries of search-benchmark-game, as AND, phrase and OR, beside tantivy and PISA."""

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean, quantiles

from benchmarks.peers import Pisa, Tantivy
from benchmarks.workspace import Workspace, print_table, time_each, uncached_node
from searchnode import Node
from searchnode.ingest.queries.logs import read_logs

KINDS: dict[str, Callable[[str], bool]] = {
    "AND": lambda query: all(word.startswith("+") for word in query.split()),
    "phrase": lambda query: query.count('"') == 2 and query[0] == query[-1] == '"',
    "OR": lambda query: not set(query) & set('"+-'),
}


def run(workspace: Workspace) -> None:
    node = uncached_node(workspace.our_index("searchnode-positions", ["--no-store"]))
    tantivy = Tantivy(workspace.peer_index("tantivy-positions"))
    pisa = Pisa(workspace.peer_index("pisa"))
    differing = 0
    for log in workspace.logs:
        queries = [search.q for search in read_logs([log], "text").searches][
            : workspace.max_queries
        ]
        rows = [
            (kind, *_compare(node, tantivy, pisa, kind, some, workspace.rounds))
            for kind, fits in KINDS.items()
            if len(some := list(filter(fits, queries))) > 1
        ]
        header = ["", "queries", "counts that differ", "ours", "tantivy", "PISA's block_max_wand"]
        title = f"{log.name}: microseconds for a top 10"
        print_table(title, [*header, "ratio", "our p99", "tantivy's p99"], rows)
        differing += sum(bool(row[2]) for row in rows)
    if differing:
        sys.exit(1)


def _compare(
    node: Node, tantivy: Tantivy, pisa: Pisa, kind: str, queries: list[str], rounds: int
) -> Sequence[object]:
    ours = partial(node.search, fields=(), mode="any" if kind == "OR" else "all")
    parsed = [tantivy.parse_as_typed(query) for query in queries]
    counts = (tantivy.searcher.search(query, 1, True).count for query in parsed)
    differing = sum(ours(q, 0).total != count for q, count in zip(queries, counts, strict=True))
    our_rounds, tantivy_rounds, pisa_means = [], [], []
    for _ in range(rounds):
        our_rounds.append(time_each(ours, queries))
        tantivy_rounds.append(time_each(lambda q: tantivy.searcher.search(q, 10, False), parsed))
        if kind == "OR":
            started = time.perf_counter()
            pisa.search_all(queries, 10, "block_max_wand")
            pisa_means.append((time.perf_counter() - started) * 1e6 / len(queries))
    best = [min(our_rounds, key=sum), min(tantivy_rounds, key=sum)]
    our_mean, tantivy_mean = map(fmean, best)
    ratio = our_mean / min([tantivy_mean, *pisa_means])
    p99s = [quantiles(times, n=100)[-1] for times in best]
    return (
        len(queries),
        differing,
        our_mean,
        tantivy_mean,
        min(pisa_means, default=None),
        ratio,
        *p99s,
    )
