"""searchnode beside tantivy and PISA: one thread, each through its Python package."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean, quantiles
from typing import NamedTuple

from benchmarks.peers import Pisa, Tantivy
from benchmarks.workspace import Workspace, megabytes, print_table, time_each, uncached_node
from searchnode import Node

TOLERANCE = 1e-4
LONGEST_LISTED = 5
OPEN_AND_SEARCH = "import searchnode, sys; searchnode.Node(sys.argv[1]).search(sys.argv[2])"


class Engines(NamedTuple):
    node: Node
    tantivy: Tantivy
    pisa: Pisa


def run(workspace: Workspace) -> None:
    index = workspace.our_index()
    engines = Engines(
        uncached_node(index),
        Tantivy(workspace.peer_index("tantivy")),
        Pisa(workspace.peer_index("pisa")),
    )
    _print_indexes(workspace, engines)
    parts = workspace.parts or ("top10", "kinds", "agreement")
    disagreements = 0
    for log in workspace.logs:
        matching, others = workspace.split_queries(log, engines.node)
        print_table(
            f"{log.name}: microseconds a query",
            ["", "queries", "ours", "tantivy", "PISA", "ratio", "our p99", "tantivy's p99"],
            _rows(engines, matching, others, workspace.rounds, parts),
        )
        if "agreement" in parts:
            wrong = [query for query in matching + others if not _agrees(engines, query)]
            print(f"\n{len(wrong)} of {len(matching + others):,} differ from tantivy.", *wrong[:5])
            disagreements += len(wrong)
    if "growth" in parts:
        print_table(
            "Microseconds for a top 10 of the queries that match in the corpus's first tenth",
            ["", "queries", "first tenth", "whole", "growth"],
            _growth(workspace, engines.node),
        )

    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", OPEN_AND_SEARCH, index, matching[0]], check=True)
    print(f"\nFrom starting Python to a first answer: {time.perf_counter() - started:.2f} s")
    if disagreements:
        sys.exit(1)


def _print_indexes(workspace: Workspace, engines: Engines) -> None:
    sizes = {
        "searchnode": engines.node.stats()["posting_bytes"],
        "tantivy": engines.tantivy.posting_bytes,
        "pisa": engines.pisa.posting_bytes,
    }
    rows = []
    for name, size in sizes.items():
        build = workspace.builds.get(name)
        cost = (build.seconds, megabytes(build.peak_memory)) if build else ("kept", "kept")
        rows.append((name, *cost, megabytes(size), size / sizes["tantivy"]))
    print_table("Indexing", ["", "seconds", "peak MB", "postings, MB", "ratio"], rows)


def _rows(
    engines: Engines, matching: list[str], others: list[str], rounds: int, parts: Sequence[str]
) -> Iterator[Sequence[object]]:
    if "top10" in parts:
        yield "top 10", *_compare(engines, matching, rounds)
    if "kinds" not in parts:
        return
    yield "top 100", *_compare(engines, matching, rounds, k=100)
    yield "top 10, exact count", *_compare(engines, matching, rounds, count=True)
    yield "no match", *_compare(engines, others, rounds)
    for length in range(1, LONGEST_LISTED + 1):
        some = [q for q in matching if min(q.count(" ") + 1, LONGEST_LISTED) == length]
        label = f"{length}{'+' * (length == LONGEST_LISTED)} word{'s' * (length > 1)}"
        yield label, *_compare(engines, some, rounds)


def _growth(workspace: Workspace, whole: Node) -> Iterator[Sequence[object]]:
    tenth = uncached_node(workspace.index_of_first_tenth())
    searches = [partial(node.search, k=10, fields=()) for node in (tenth, whole)]
    for log in workspace.logs:
        queries, _ = workspace.split_queries(log, tenth)
        turns = [
            [fmean(time_each(search, queries)) for search in searches]
            for _ in range(workspace.rounds)
        ]
        small, large = map(min, zip(*turns, strict=True))
        yield log.name, len(queries), small, large, large / small


def _compare(
    engines: Engines, queries: list[str], rounds: int, k: int = 10, count: bool = False
) -> Sequence[object]:
    """The engines take turns, and each one's best round counts. The ratio is to the faster peer.

    Our time includes parsing the query and fetching ids. PISA cannot count.
    """
    if len(queries) < 2:
        return len(queries), *[None] * 6
    parsed = [engines.tantivy.parse(query) for query in queries]
    ours, theirs = engines.node.search, engines.tantivy.searcher.search
    our_rounds, tantivy_rounds, pisa_means = [], [], []
    for _ in range(rounds):
        our_rounds.append(time_each(lambda q: ours(q, k, fields=(), count=count), queries))
        tantivy_rounds.append(time_each(lambda q: theirs(q, k, count), parsed))
        for algorithm in () if count else Pisa.ALGORITHMS:
            started = time.perf_counter()
            engines.pisa.search_all(queries, k, algorithm)
            pisa_means.append((time.perf_counter() - started) * 1e6 / len(queries))
    best = [min(our_rounds, key=sum), min(tantivy_rounds, key=sum)]
    our_mean, tantivy_mean = map(fmean, best)
    ratio = our_mean / min([tantivy_mean, *pisa_means])
    p99s = [quantiles(times, n=100)[-1] for times in best]
    return len(queries), our_mean, tantivy_mean, min(pisa_means, default=None), ratio, *p99s


def _agrees(engines: Engines, query: str) -> bool:
    """The same total, the same score at every rank, and the same ids but for the order of ties."""
    node, tantivy = engines.node, engines.tantivy
    ours = node.search(query, fields=())
    theirs = tantivy.searcher.search(tantivy.parse(query), 10, True)
    if node.search(query, 0).total != theirs.count or len(ours.hits) != len(theirs.hits):
        return False
    scores = {hit.id: hit.score for hit in ours.hits}
    for hit, (score, address) in zip(ours.hits, theirs.hits, strict=True):
        their_id = tantivy.id_of(address)
        if their_id not in scores:  # It may tie with our tenth.
            scores = {
                deeper.id: deeper.score for deeper in node.search(query, 5000, fields=()).hits
            }
        if not all(
            math.isclose(own * Tantivy.SCORE_FACTOR, score, rel_tol=TOLERANCE)
            for own in (hit.score, scores.get(their_id, 0))
        ):
            return False
    return True
