"""Runs each distinct query of a log once, and notes what the planners must know of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import Any

from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.cost_model import BITMAP_AS_LIST, estimated_size, work_with_pair
from searchnode.native.cache.directory import PAIRED_TERMS
from searchnode.native.cache.result_cache import STATIC_ANSWER_SIZE
from searchnode.native.cache.static_cache import OVERHEAD, StaticCache
from searchnode.native.cache.static_writer import SPARSE, StaticWriter
from searchnode.native.engine.precomputer import Precomputer
from searchnode.native.postings.lists import LONGEST_SHORT_LIST
from searchnode.query.options import prepared
from searchnode.request import Search, without_annotations
from searchnode.tuning.calibration import Costs
from searchnode.tuning.model import Document, Pair, Query, Term

# Of a pair, and of a list that is written anew: its description, and the skip data of one chunk.
PAIR_OVERHEAD, WRITTEN_OVERHEAD = OVERHEAD + 46, OVERHEAD + 96
# Of a rendered page, and of each hit on it.
PAGE_OVERHEAD, HIT_OVERHEAD = 80, 48


class Survey:
    def __init__(self, snapshot: Snapshot, costs: Costs) -> None:
        self.costs = costs
        self.terms: dict[str, Term] = {}
        self.block_size = snapshot.catalog.schema.page_size
        self._snapshot = snapshot
        self._precomputer = Precomputer(snapshot.reader())
        self._reader = snapshot.reader()
        self._writers = [
            StaticWriter(each.lexicon, self._reader, StaticCache(0), False)
            for each in snapshot.segments
        ]
        self._queries: dict[tuple[object, ...], Query] = {}
        self._documents: dict[int, Document] = {}
        self._shared: dict[Pair, int] = {}
        self._bitmaps: set[str] = set()

    def queries(
        self, searches: Iterable[Search], on_each: Callable[[], object] = lambda: None
    ) -> list[Query]:
        """One for each search that is not refused; the same one for those that mean the same."""
        queries = []
        for search in searches:
            with suppress(QueryError):
                key = self._precomputer.read(prepared(search, self._snapshot))
                identity = (key, search.k, search.offset, search.count)
                if identity not in self._queries:
                    self._queries[identity] = self._weigh(search, len(key))
                queries.append(self._queries[identity])
            on_each()
        return queries

    def shared(self, pair: Pair) -> int:
        """How many documents hold both terms."""
        if pair not in self._shared:
            self._shared[pair] = 0
            for segment, writer in zip(self._snapshot.segments, self._writers, strict=True):
                a, b = (segment.lexicon.find(self._reader, term.encode()) for term in pair)
                if a is not None and b is not None:
                    self._shared[pair] += writer.count_both(a, b)
        return self._shared[pair]

    def list_size(self, term: str, is_raw: bool = False) -> int:
        postings, size = self.terms[term]
        if is_raw and size:
            return WRITTEN_OVERHEAD + int(8.35 * postings)  # With skip data, and padding.
        if term in self._bitmaps and postings * SPARSE < self._snapshot.catalog.documents:
            return WRITTEN_OVERHEAD + self._packed_size(postings, 1)
        return OVERHEAD + size if size else 0

    def pair_size(self, pair: Pair, is_raw: bool = False) -> int:
        if not (shared := self.shared(pair)):
            return OVERHEAD
        if is_raw:
            return PAIR_OVERHEAD + int(12.1 * shared)  # Three words a posting, and skip data.
        return PAIR_OVERHEAD + self._packed_size(shared, 2)

    def projection_cost(self, pair: Pair) -> float:
        """Of fetching the pair from the projection cache."""
        costs, size = self.costs, self.pair_size(pair)
        return costs.seek + costs.list_byte * size + costs.block * (1 + size // self.block_size)

    def lead_of(self, terms: Sequence[str]) -> float:
        """How long a list would take as long to lead by as these terms take to intersect."""
        if self._bitmaps.issuperset(terms):
            return self._snapshot.catalog.documents / BITMAP_AS_LIST + 1
        return min([self.terms[term].postings for term in terms])

    def _packed_size(self, postings: int, frequencies: int) -> int:
        return estimated_size(postings, self._snapshot.catalog.documents, frequencies)

    def _weigh(self, search: Search, key_size: int) -> Query:
        lists, work, scoring, page = self._precomputer.weigh()
        costs = self.costs
        fetching, required = self._note_lists(lists)
        postings = sum([self.terms[term].postings for term in fetching])
        is_read = self._snapshot.catalog.schema.store and search.fields != []
        documents = tuple(map(self._document, page)) if is_read else ()
        score_size = OVERHEAD - 1 + key_size + STATIC_ANSWER_SIZE + 8 * (search.offset + len(page))
        page_size = OVERHEAD + PAGE_OVERHEAD + key_size + HIT_OVERHEAD * len(page)
        page_size += sum([document.size - OVERHEAD for document in documents])
        rarest = sorted(required, key=lambda term: self.terms[term].postings)[:PAIRED_TERMS]
        shapes = {term: (self.terms[term].postings, term in self._bitmaps) for term in rarest}
        finding = costs.work * work + costs.posting * postings
        forecast = partial(work_with_pair, finding, shapes, self._snapshot.catalog.documents)
        return Query(
            without_annotations(search, cache=True),
            fetching,
            finding,
            rest=costs.opening + costs.work * scoring,
            documents=documents,
            score_size=score_size,
            result_size=score_size + (page_size if page else 0),
            pairs=tuple(combinations(sorted(rarest), 2)),
            forecast=self._ranking if costs.posting else forecast,
        )

    def _ranking(self, pair: Pair, shared: int) -> float:
        """For an engine that ranks whole lists."""
        return self.costs.posting * shared

    def _note_lists(self, lists: list[dict[str, Any]]) -> tuple[dict[str, float], set[str]]:
        """Returns the cost of fetching each term, and the required ones."""
        costs = self.costs
        fetching: dict[str, float] = {}
        required: set[str] = set()
        postings: Counter[str] = Counter()
        sizes: Counter[str] = Counter()
        for each in lists:
            term = each["term"].decode()
            postings[term] += each["postings"]
            if "blocks_read" in each:
                required.add(term)
            if each["source"] == "bitmap":
                self._bitmaps.add(term)
            if each["postings"] > LONGEST_SHORT_LIST:
                sizes[term] += each["bytes"]
                blocks = each.get("blocks_read", 1 + each["bytes"] // self.block_size)
                cost = costs.seek + costs.list_byte * each["bytes"] + costs.block * blocks
                fetching[term] = fetching.get(term, 0) + cost
        # A query opens a term's lists only in the segments that have all its terms.
        for term, count in postings.items():
            if term not in self.terms or self.terms[term].postings < count:
                self.terms[term] = Term(count, sizes[term])
        return fetching, required

    def _document(self, document: int) -> Document:
        if document not in self._documents:
            segment, number = self._snapshot.locate(document)
            assert segment.stored is not None
            size = len(segment.stored.read(self._reader, number))
            cost = self.costs.document + self.costs.document_byte * size
            id = segment.ids.read(self._reader, number).decode()
            self._documents[document] = Document(id, OVERHEAD + 4 + size, cost)
        return self._documents[document]
