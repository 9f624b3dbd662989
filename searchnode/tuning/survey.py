"""Runs each distinct query of a log once, and notes what the planners must know of it."""

import random
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import Any

from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.cost_model import (
    BITMAP_AS_LIST,
    PAIRED_TERMS,
    estimated_size,
    work_with_pair,
)
from searchnode.native.cache.result_cache import STATIC_ANSWER_SIZE
from searchnode.native.cache.static_cache import OVERHEAD, StaticCache
from searchnode.native.cache.static_writer import SPARSE, StaticWriter
from searchnode.native.engine.precomputer import Precomputer
from searchnode.native.postings.lists import LONGEST_SHORT_LIST
from searchnode.native.store.pages import REQUEST_SIZE
from searchnode.query.options import prepared
from searchnode.request import Search, without_annotations
from searchnode.tuning.calibration import Costs, cached_reader
from searchnode.tuning.model import Block, Document, Pair, Query, Term, cost_of

# Of a pair, and of a list that is written anew: its description, and the skip data of one chunk.
PAIR_OVERHEAD, WRITTEN_OVERHEAD = OVERHEAD + 46, OVERHEAD + 96
# Of a rendered page, and of each hit on it.
PAGE_OVERHEAD, HIT_OVERHEAD = 80, 48
# Of a term's entry in the block cache, without its list.
ENTRY_SIZE = 64
# What the block cache credits a hit with, if the block before it was read too: see cursor.pyx.
WORTH_IN_A_RUN = 0.5


class Survey:
    def __init__(self, snapshot: Snapshot, costs: Costs) -> None:
        self.costs = costs
        self.terms: dict[str, Term] = {}
        self.block_size = snapshot.catalog.schema.block_size
        self._blocks_a_request = max(REQUEST_SIZE // self.block_size, 1) if costs.is_direct else 1
        self._skip_data = 8 / snapshot.catalog.schema.chunk_size  # of a posting
        self._snapshot = snapshot
        _, self._reader = cached_reader()
        self._precomputer = Precomputer(self._reader)
        self._writers = [
            StaticWriter(each.lexicon, self._reader, StaticCache(0), False)
            for each in snapshot.segments
        ]
        self._queries: dict[tuple[object, ...], Query] = {}
        self._documents: dict[int, Document] = {}
        self._shared: dict[Pair, int] = {}
        self._bitmaps: set[str] = set()
        self._blocks: dict[tuple[object, ...], Block] = {}
        self._id_blocks: dict[int, Block] = {}  # by document
        self._random = random.Random(0)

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
            return WRITTEN_OVERHEAD + int((8.29 + self._skip_data) * postings)  # With padding.
        if term in self._bitmaps and postings * SPARSE < self._snapshot.catalog.documents:
            return WRITTEN_OVERHEAD + self._packed_size(postings, 1)
        return OVERHEAD + size if size else 0

    def pair_size(self, pair: Pair, is_raw: bool = False) -> int:
        if not (shared := self.shared(pair)):
            return OVERHEAD
        if is_raw:
            return PAIR_OVERHEAD + int((12.04 + self._skip_data) * shared)  # Three words each.
        return PAIR_OVERHEAD + self._packed_size(shared, 2)

    def projection_cost(self, pair: Pair) -> float:
        """Of fetching the pair from the projection cache."""
        return cost_of(self.projection_blocks(pair))

    def projection_blocks(self, pair: Pair) -> tuple[Block, ...]:
        return self._blocks_of(pair, self.pair_size(pair), None)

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
        entries, list_blocks, required = self._note_lists(lists)
        fetching = {term: cost_of(read) for term, read in list_blocks.items()}
        opened = (self.terms[term] for term in {each["term"].decode() for each in lists})
        postings = sum([term.postings for term in opened if term.size])
        id_blocks = dict.fromkeys(map(self._id_block, page)) if costs.entry else ()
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
            entries=entries,
            id_blocks=tuple(id_blocks),
            list_blocks=list_blocks,
        )

    def _ranking(self, pair: Pair, shared: int) -> float:
        """For an engine that ranks whole lists."""
        return self.costs.posting * shared

    def _note_lists(
        self, lists: list[dict[str, Any]]
    ) -> tuple[tuple[Block, ...], dict[str, tuple[Block, ...]], set[str]]:
        """Returns the terms' entries, the blocks of each longer list, and the required terms."""
        costs = self.costs
        entries: list[Block] = []
        blocks: dict[str, tuple[Block, ...]] = {}
        required: set[str] = set()
        postings: Counter[str] = Counter()
        sizes: Counter[str] = Counter()
        for each in lists:
            term, size = each["term"].decode(), each["bytes"]
            postings[term] += each["postings"]
            if "blocks_read" in each:
                required.add(term)
            if each["source"] == "bitmap":
                self._bitmaps.add(term)
            is_in_entry = bool(costs.entry) and size <= self.block_size
            entry = ENTRY_SIZE + size * is_in_entry
            name = (each["segment"], term)
            entries.append(block := self._block(name, entry, costs.entry))
            # It follows its list, so its request brings the end of that.
            block.term, block.request = term, (name, 0) if costs.is_direct else None
            if each["postings"] > LONGEST_SHORT_LIST:
                sizes[term] += size
                if not is_in_entry:
                    read = self._blocks_of(name, size, each.get("blocks_read"))
                    blocks[term] = blocks.get(term, ()) + read
        # A query opens a term's lists only in the segments that have all its terms.
        for term, count in postings.items():
            if term not in self.terms or self.terms[term].postings < count:
                self.terms[term] = Term(count, sizes[term])
        # A query that opens nothing has read that the index lacks one of its terms.
        entries = entries or [Block(ENTRY_SIZE, costs.entry)]
        return tuple(entries) if costs.entry else (), blocks, required

    def _blocks_of(self, name: tuple[str, str], size: int, read: int | None) -> tuple[Block, ...]:
        """So many of a list's, or all. An engine that fetches whole lists has one for each."""
        costs = self.costs
        if costs.seek:
            return (self._block((name,), size, costs.seek + costs.list_byte * size),)
        count, blocks = 1 + size // self.block_size, []
        places: Collection[int] = range(count)
        if read is not None and read < count:
            places = set(self._random.sample(range(count), read))
        for place in sorted(places):
            blocks.append(block := self._block((name, place), size // count, costs.block))
            if costs.is_direct:
                block.request = (name, (count - 1 - place) // self._blocks_a_request)
            block.worth = WORTH_IN_A_RUN if not place or place - 1 in places else 1
        return tuple(blocks)

    def _block(self, name: tuple[object, ...], size: int, cost: float) -> Block:
        if name not in self._blocks:
            self._blocks[name] = Block(size, cost)
        return self._blocks[name]

    def _block_of(self, document: int, stream: str, size: int, cost: float) -> Block:
        """As if the stream's records were all of one length."""
        segment, number = self._snapshot.locate(document)
        info = self._snapshot.catalog.segments[self._snapshot.segments.index(segment)]
        whole = info.streams[stream]
        place = number * whole // info.documents // size
        return self._block((info.id, stream, place), min(size, whole), cost)

    def _id_block(self, document: int) -> Block:
        if document not in self._id_blocks:
            block = self._block_of(document, "ids", self.block_size // 2, self.costs.entry)
            self._id_blocks[document] = block
        return self._id_blocks[document]

    def _document(self, document: int) -> Document:
        if document not in self._documents:
            costs, (segment, number) = self.costs, self._snapshot.locate(document)
            assert segment.stored is not None
            size = len(segment.stored.read(self._reader, number))
            block = self._block_of(document, "stored", self.block_size, costs.seek + costs.block)
            cost = block.cost + costs.document + costs.document_byte * size
            id = segment.ids.read(self._reader, number).decode()
            self._documents[document] = Document(id, OVERHEAD + 4 + size, cost, block)
        return self._documents[document]
