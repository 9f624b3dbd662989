"""Lucene, tantivy and PISA, each set up and called in the way that is fastest for it.

python -m benchmarks.peers ENGINE CORPUS DIRECTORY    builds tantivy's index, or PISA's
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.lucene_reads import RUN

K1, B, K = 1.2, 0.75, 10


class Pass(NamedTuple):
    """Through some queries of one kind. For a filter, each query ends in the value."""

    mean: float  # microseconds
    times: list[float] | None  # of each
    found: list[int] | None  # each one's hits; or for a count and a facet, its matches


def timed(
    search: Callable[[Any], Any], queries: Sequence[Any], found: Callable[[Any], int]
) -> Pass:
    clock, times, counts = time.perf_counter_ns, [], []
    for query in queries:
        started = clock()
        result = search(query)
        times.append((clock() - started) / 1000)
        counts.append(found(result))
    return Pass(sum(times) / len(times), times, counts)


class Lucene:
    """In a process of its own, which does the timing."""

    def __init__(self, directory: Path) -> None:
        self.kinds_run: set[str] = set()
        self._process = subprocess.Popen(
            [RUN, "time", directory], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def close(self) -> None:
        self._process.communicate()

    def run(self, kind: str, queries: Sequence[str]) -> Pass:
        assert self._process.stdout is not None
        self.kinds_run.add(kind)
        print(kind, *queries, sep=",", file=self._process.stdin, flush=True)
        outcomes = json.loads(self._process.stdout.readline())
        times = [nanoseconds / 1000 for nanoseconds in outcomes[1::2]]
        return Pass(sum(times) / len(times), times, outcomes[::2])


class Tantivy:
    """Queries are parsed before the clock starts, and a hit's id is not fetched."""

    SCORE_FACTOR = K1 + 1
    # The most that one thread may have: it gives the fewest segments, and so the best times.
    WRITER_HEAP = 4_000_000_000

    def __init__(self, directory: Path) -> None:
        import tantivy

        self._index, self._ascending = tantivy.Index.open(str(directory)), tantivy.Order.Asc
        self.searcher = self._index.searcher()

    @classmethod
    def build(cls, corpus: Path, directory: Path) -> None:
        import tantivy

        schema = tantivy.SchemaBuilder()
        schema.add_text_field("id", stored=True, tokenizer_name="raw", index_option="basic")
        schema.add_text_field("text", stored=True)
        schema.add_text_field("kind", True, True, tokenizer_name="raw", index_option="basic")
        schema.add_unsigned_field("price", stored=True, fast=True)
        directory.mkdir()
        writer = tantivy.Index(schema.build(), path=str(directory)).writer(cls.WRITER_HEAP, 1)
        with corpus.open(encoding="utf-8") as lines:
            for line in lines:
                writer.add_json(line)
        writer.commit()
        writer.wait_merging_threads()

    def run(self, kind: str, queries: Sequence[str]) -> Pass:
        """Its facet comes without hits, which would take a second search."""
        parsed, search = [self.parse(query, kind) for query in queries], self.searcher.search
        if kind.endswith("count"):
            return timed(lambda query: search(query, 1, True), parsed, lambda found: found.count)
        if kind == "facet":
            terms = {"kind": {"terms": {"field": "kind", "size": 100}}}
            return timed(
                lambda query: self.searcher.aggregate(query, terms),
                parsed,
                lambda found: sum(each["doc_count"] for each in found["kind"]["buckets"]),
            )
        order = ("price", 0, self._ascending) if kind == "sort" else ()
        return timed(lambda q: search(q, K, False, *order), parsed, lambda found: len(found.hits))

    def parse(self, query: str, kind: str = "and") -> Any:
        words = query.split()
        if kind == "filter":
            words[-1] = f"kind:{words[-1]}"
        required = " ".join(f"+{word}" for word in words)
        return self._index.parse_query(
            {"phrase": f'"{query}"', "or": query, "or-count": query}.get(kind, required), ["text"]
        )

    def id_of(self, address: Any) -> str:
        return str(self.searcher.doc(address)["id"][0])


class Pisa:
    """All queries go in one native batch, past the package's data frames."""

    ALGORITHMS = (
        ("and", "ranked_and"),
        ("and", "block_max_ranked_and"),
        ("or", "block_max_wand"),
        ("or", "maxscore"),
        ("or", "block_max_maxscore"),
    )

    def __init__(self, directory: Path) -> None:
        self._retriever = self._open(directory).bm25(k1=K1, b=B, threads=1)

    @staticmethod
    def _open(directory: Path) -> Any:
        from pyterrier_pisa import PisaIndex

        return PisaIndex(str(directory), text_field="text", stemmer="none", stops="none")

    @classmethod
    def build(cls, corpus: Path, directory: Path) -> None:
        with corpus.open(encoding="utf-8") as lines:
            documents = map(json.loads, lines)
            cls._open(directory).index({"docno": d["id"], "text": d["text"]} for d in documents)
        cls(directory)  # The first opening compresses the lists.

    def run(self, kind: str, queries: Sequence[str]) -> Pass | None:
        """By the best of its algorithms. None if it has none for this kind."""
        means = [self._mean(queries, name) for own, name in self.ALGORITHMS if own == kind]
        return Pass(min(means), None, None) if means else None

    def _mean(self, queries: Sequence[str], algorithm: str) -> float:
        import numpy
        from pyterrier_pisa import _pisathon

        rows, started = len(queries) * K, time.perf_counter()
        _pisathon.retrieve(
            self._retriever._ctxt,
            algorithm,
            list(enumerate(queries)),
            k=K,
            threads=1,
            query_weighted=0,
            pretokenised=False,
            result_qidxs=numpy.empty(rows, dtype=numpy.int32),
            result_docnos=numpy.empty(rows, dtype=object),
            result_ranks=numpy.empty(rows, dtype=numpy.int32),
            result_scores=numpy.empty(rows, dtype=numpy.float32),
        )
        return (time.perf_counter() - started) * 1e6 / len(queries)


if __name__ == "__main__":
    engine, corpus, directory = sys.argv[1:]
    (Pisa if engine == "pisa" else Tantivy).build(Path(corpus), Path(directory))
