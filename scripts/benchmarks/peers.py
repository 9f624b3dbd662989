"""tantivy and PISA, each set up and called in the way that is fastest for it.

python -m benchmarks.peers ENGINE CORPUS DIRECTORY    builds one's index
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

K1, B = 1.2, 0.75


class Tantivy:
    """Queries are parsed before the clock starts, and a hit's id is not fetched."""

    SCORE_FACTOR = K1 + 1
    # The most that one thread may have: it gives the fewest segments, and so the best times.
    WRITER_HEAP = 4_000_000_000

    def __init__(self, directory: Path) -> None:
        import tantivy

        self._index = tantivy.Index.open(str(directory))
        self.searcher = self._index.searcher()
        self.posting_bytes = sum(path.stat().st_size for path in directory.glob("*.idx"))

    @classmethod
    def build(cls, corpus: Path, directory: Path, index_option: str = "freq") -> None:
        import tantivy

        schema = tantivy.SchemaBuilder()
        schema.add_text_field("id", stored=True, tokenizer_name="raw", index_option="basic")
        schema.add_text_field("text", index_option=index_option)
        directory.mkdir()
        writer = tantivy.Index(schema.build(), path=str(directory)).writer(cls.WRITER_HEAP, 1)
        with corpus.open(encoding="utf-8") as lines:
            for line in lines:
                writer.add_json(line)
        writer.commit()
        writer.wait_merging_threads()

    def parse(self, query: str) -> Any:
        return self.parse_as_typed(" ".join(f"+{word}" for word in query.split()))

    def parse_as_typed(self, query: str) -> Any:
        return self._index.parse_query(query, ["text"])

    def id_of(self, address: Any) -> str:
        return str(self.searcher.doc(address)["id"][0])


class Pisa:
    """All queries go in one native batch, past the package's data frames."""

    ALGORITHMS = ("ranked_and", "block_max_ranked_and")

    def __init__(self, directory: Path) -> None:
        self._retriever = self._open(directory).bm25(k1=K1, b=B, threads=1)
        self.posting_bytes = sum(path.stat().st_size for path in directory.glob("*.block_simdbp"))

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

    def search_all(self, queries: Sequence[str], k: int, algorithm: str) -> None:
        import numpy
        from pyterrier_pisa import _pisathon

        rows = len(queries) * k
        _pisathon.retrieve(
            self._retriever._ctxt,
            algorithm,
            list(enumerate(queries)),
            k=k,
            threads=1,
            query_weighted=0,
            pretokenised=False,
            result_qidxs=numpy.empty(rows, dtype=numpy.int32),
            result_docnos=numpy.empty(rows, dtype=object),
            result_ranks=numpy.empty(rows, dtype=numpy.int32),
            result_scores=numpy.empty(rows, dtype=numpy.float32),
        )


if __name__ == "__main__":
    engine, corpus, directory = sys.argv[1:]
    if engine == "pisa":
        Pisa.build(Path(corpus), Path(directory))
    else:
        Tantivy.build(Path(corpus), Path(directory), "freq" if engine == "tantivy" else "position")
