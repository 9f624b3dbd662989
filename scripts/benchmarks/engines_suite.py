"""Each kind of search beside Lucene, tantivy and PISA: one thread, warm, and uncached."""

import math
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from statistics import quantiles
from typing import Any, Protocol

from benchmarks.peers import K, Lucene, Pass, Pisa, Tantivy, timed
from benchmarks.updates_suite import after_commits
from benchmarks.workspace import Workspace, kind_of, print_table, uncached_node
from searchnode import Node, Result

KINDS = ("and", "phrase", "or", "count", "or-count", "filter", "facet", "sort")
# An OR takes twenty times as long as an AND, so it gets an even sample of so many.
MAX_OR_QUERIES = 3000
# The engines take turns after so many queries, since the shared cores' speed drifts.
TURN = 2000
# For Lucene and each kind, the first time: Java compiles what it runs often.
WARMING_SECONDS = 5
# A peer that took so many times as long as another in warming is left at that.
OUTRUN = 1.6
TOLERANCE = 1e-4


class Engine(Protocol):
    def run(self, kind: str, queries: Sequence[str]) -> Pass | None: ...


class Ours:
    """Its time includes parsing the query and fetching ids."""

    def __init__(self, node: Node) -> None:
        self._search = node.search

    def run(self, kind: str, queries: Sequence[str]) -> Pass:
        search, asked = self._search, list[Any](queries)
        if kind == "phrase":
            asked = [f'"{q}"' for q in queries]
        elif kind == "filter":
            asked = [(q, [f"kind:{value}"]) for q, value in (q.rsplit(" ", 1) for q in queries)]
        searches: dict[str, Callable[[Any], Result]] = {
            "or": lambda q: search(q, K, fields=(), mode="any"),
            "count": lambda q: search(q, 0, fields=()),
            "or-count": lambda q: search(q, 0, fields=(), mode="any"),
            "filter": lambda pair: search(pair[0], K, fields=(), filter=pair[1]),
            "facet": lambda q: search(q, K, fields=(), facets="kind"),
            "sort": lambda q: search(q, K, fields=(), sort="price"),
            "documents": lambda q: search(q, K),
            "snippets": lambda q: search(q, K, snippets=True),
        }
        plain = searches.get(kind, lambda q: search(q, K, fields=()))
        return timed(plain, asked, partial(_found, kind))


def _found(kind: str, result: Result) -> int:
    if kind == "facet":
        return sum((result.facets or {})["kind"].values())
    return result.total if kind.endswith("count") else len(result.hits)


def run(workspace: Workspace) -> None:
    parts, faults = workspace.parts or (*KINDS, "snippets", "agreement"), 0
    with ExitStack() as stack:
        index = stack.enter_context(after_commits(workspace, workspace.commits))
        node, peers = stack.enter_context(uncached_node(index)), _peers(workspace, stack)
        while node.stats()["is_warming"]:
            time.sleep(0.1)
        for log in workspace.logs:
            matching, others = workspace.split_queries(log, node)
            rows = [
                (name, *_compare(Ours(node), peers, kind, queries, workspace.rounds))
                for name, kind, queries in _cases(workspace, log, matching)
                if kind in parts and len(queries) > 1
            ]
            header = ["", "queries", "differ", "ours", *peers, "lead", "our p99", "peers' best p99"]
            print_table(f"{log.name}: microseconds a search", header, rows)
            faults += sum(bool(row[2]) for row in rows)
            if "snippets" in parts:
                _print_snippets(Ours(node), matching, workspace.rounds)
            if "agreement" in parts and isinstance(tantivy := peers.get("tantivy"), Tantivy):
                wrong = [q for q in matching + others if not _agrees(node, tantivy, q)]
                print(f"\n{len(wrong)} of {len(matching + others):,} top tens differ.", *wrong[:5])
                faults += len(wrong)
    if faults:
        sys.exit(1)


def _peers(workspace: Workspace, stack: ExitStack) -> dict[str, Engine]:
    corpus = workspace.with_fields()

    def lucene(kind: str, name: str) -> Engine:
        return stack.enter_context(closing(Lucene(corpus.lucene_index(kind, name))))

    openers: dict[str, Callable[[], Engine]] = {
        "lucene": partial(lucene, "stored", "lucene-fields"),
        "reordered": partial(lucene, "reordered", "lucene-reordered"),
        "tantivy": lambda: Tantivy(corpus.peer_index("tantivy")),
        "pisa": lambda: Pisa(corpus.peer_index("pisa")),
    }
    return {name: openers[name]() for name in workspace.peers}


def _cases(
    workspace: Workspace, log: Path, matching: list[str]
) -> Iterator[tuple[str, str, list[str]]]:
    """But for the first and the ORs, they are the distinct queries that match as an AND."""
    every = workspace.queries(log)
    yield "AND, the whole log", "and", every
    yield "AND", "and", matching
    yield "phrase", "phrase", [q for q in matching if " " in q]
    yield "OR", "or", (some := every[:: math.ceil(len(every) / MAX_OR_QUERIES)])
    yield "exact count", "count", matching
    yield "exact count of an OR", "or-count", some
    yield "filter", "filter", [f"{q} {kind_of(zlib.crc32(q.encode()))}" for q in matching]
    yield "facet", "facet", matching
    yield "sort", "sort", matching


def _compare(
    ours: Ours, peers: dict[str, Engine], kind: str, queries: list[str], rounds: int
) -> Sequence[object]:
    engines: dict[str, Engine] = {"ours": ours, **peers}
    sample = queries[:: math.ceil(len(queries) / TURN)]
    passes = {name: found for name in engines if (found := _warm(engines[name], kind, sample))}
    differing = sum(each.found not in (None, passes["ours"].found) for each in passes.values())
    fastest = min((passes[name].mean for name in peers if name in passes), default=0)
    close = [
        name for name, each in passes.items() if name == "ours" or each.mean < OUTRUN * fastest
    ]
    runs = [partial(engines[name].run, kind) for name in close]
    passes |= zip(close, _in_turns(runs, queries, rounds), strict=True)
    theirs = [passes[name] for name in peers if name in passes]
    return (
        len(queries),
        differing,
        *(passes[name].mean if name in passes else None for name in engines),
        min((each.mean / passes["ours"].mean for each in theirs), default=None),
        _p99(passes["ours"]),
        min((_p99(each) for each in theirs if each.times), default=None),
    )


def _warm(engine: Engine, kind: str, queries: list[str]) -> Pass | None:
    if isinstance(engine, Lucene) and kind not in engine.kinds_run:
        until = time.monotonic() + WARMING_SECONDS
        while time.monotonic() < until:
            engine.run(kind, queries)
    return engine.run(kind, queries) and engine.run(kind, queries)


def _in_turns(
    runs: Sequence[Callable[[Sequence[str]], Any]], queries: list[str], rounds: int
) -> list[Pass]:
    """Of each turn, an engine's best round counts."""
    turns = [queries[start : start + TURN] for start in range(0, len(queries), TURN)]
    played = [[[run(turn) for run in runs] for turn in turns] for _ in range(rounds)]
    passes = []
    for engine in range(len(runs)):
        best = [
            min((each[turn][engine] for each in played), key=lambda found: found.mean)
            for turn in range(len(turns))
        ]
        total = sum(each.mean * len(turn) for each, turn in zip(best, turns, strict=True))
        times = [time for each in best for time in each.times or ()]
        passes.append(Pass(total / len(queries), times, None))
    return passes


def _p99(one: Pass) -> float:
    return quantiles(one.times or (), n=100)[-1]


def _print_snippets(ours: Ours, queries: list[str], rounds: int) -> None:
    runs = [partial(ours.run, kind) for kind in ("documents", "snippets")]
    plain, marked = (each.mean for each in _in_turns(runs, queries, rounds))
    print(f"\nWith documents {plain:.1f} µs, and with snippets {marked:.1f}: {marked / plain:.2f}.")


def _agrees(node: Node, tantivy: Tantivy, query: str) -> bool:
    """The same total, the same score at every rank, and the same ids but for the order of ties."""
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
