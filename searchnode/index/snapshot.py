"""One generation of an index, open for searching."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path

import msgspec
import xxhash

from searchnode.analysis.languages import tokenizer_for
from searchnode.analysis.marks import Spans
from searchnode.analysis.spans import respelt
from searchnode.index.catalog import Catalog, open_latest
from searchnode.index.schema.fields import declared_fields, text_weights
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.synonyms import by_first_term
from searchnode.index.schema.texts import text_fields
from searchnode.index.segment import Opening, Segment, open_segment
from searchnode.index.writing.deletions import is_deleted
from searchnode.native.base.budget import Budget
from searchnode.native.engine.snapshot import BaseSnapshot
from searchnode.native.store.block_cache import BlockCache, CachedReader
from searchnode.native.store.pages import PageReader
from searchnode.store.folder import Folder
from searchnode.store.page_cache import evict

MAX_REMEMBERED_NAMES = 32


class Host:
    """Whoever an index is open for. A node has a block cache, and a budget to keep."""

    blocks: BlockCache | None = None

    def opening(self, catalog: Catalog) -> Opening:
        return Opening()

    def wants_anew(self, snapshot: "Snapshot") -> bool:
        """Whether it would be opened otherwise now."""
        return False

    def note_missing(self) -> None:
        """Unless this raises, the last commit goes on answering until the index is back."""


class Snapshot(BaseSnapshot):
    catalog: Catalog
    segments: list[Segment]
    _host: Host
    _opening: Opening

    def __init__(self, folder: Folder, catalog: Catalog, host: Host | None = None) -> None:
        opening = (host := host or Host()).opening(catalog)
        segments = [
            open_segment(folder, info, catalog.schema, opening) for info in catalog.segments
        ]
        self._assemble(catalog, segments, host, opening, None)
        for segment in segments if self.is_direct else ():
            evict(segment.file.descriptor)

    def among(self, documents: int, tokens: int) -> "Snapshot":
        """The same, to be scored as a shard of so large a collection."""
        other = Snapshot.__new__(Snapshot)
        other._assemble(self.catalog, self.segments, self._host, self._opening, (documents, tokens))
        return other

    @staticmethod
    def joined(shards: Sequence["Snapshot"]) -> "Snapshot":
        """One index with the segments of them all."""
        first, whole = shards[0], Snapshot.__new__(Snapshot)
        catalog = msgspec.structs.replace(
            first.catalog,
            generation=sum(each.catalog.generation for each in shards),
            segments=tuple(info for each in shards for info in each.catalog.segments),
        )
        opening = first._opening._replace(is_direct=any(each.is_direct for each in shards))
        whole._assemble(
            catalog, [s for each in shards for s in each.segments], first._host, opening, None
        )
        return whole

    def _assemble(
        self,
        catalog: Catalog,
        segments: list[Segment],
        host: Host,
        opening: Opening,
        collection: tuple[int, int] | None,
    ) -> None:
        self.catalog, self.segments, schema = catalog, segments, catalog.schema
        self._host, self._opening = host, opening
        self.declared_fields = declared_fields(schema)
        self.weights, self.text_fields = text_weights(schema), text_fields(schema)
        tokenizer = tokenizer_for(schema.language, schema.analysis)
        named = {name: self.text_fields[name].words for name in schema.texts}
        synonyms = by_first_term(tuple(schema.synonyms.items()), tokenizer)
        super().__init__(catalog, self.segments, tokenizer, collection, named, synonyms)
        self.is_direct, self._counters = opening.is_direct, opening.counters

    @classmethod
    def open(cls, directory: Path, host: Host | None = None) -> "Snapshot":
        return open_latest(directory, partial(cls, host=host))

    @cached_property
    def id(self) -> int:
        """The same in every process, for what gives the same answers. A restored index may use a
        generation's number again."""
        return xxhash.xxh3_64_intdigest(msgspec.msgpack.encode(self.catalog))

    def reader(self, may_wait: bool = True) -> PageReader:
        """Through the block cache, if there is one. For one request."""
        if self._host.blocks is None:
            return self.uncached_reader()
        reader = CachedReader(self._host.blocks, self.is_direct)
        reader.may_wait = may_wait
        return reader

    def uncached_reader(self) -> PageReader:
        return PageReader(self.is_direct, self._counters)

    def find(self, key: bytes, may_wait: bool = True) -> bytes | None:
        """The JSON of the document with this id; only the id, if documents are not stored."""
        if (place := self.place_of(key, reader := self.reader(may_wait))) is None:
            return None
        segment, number = place
        if segment.stored is None:
            return msgspec.json.encode({self.catalog.schema.id_field: key.decode()})
        return segment.stored.read(reader, number)

    def place_of(self, key: bytes, reader: PageReader) -> tuple[Segment, int] | None:
        for segment, info in zip(self.segments, self.catalog.segments, strict=True):
            number = segment.ids.find(reader, key)
            if number is not None and not is_deleted(info.deleted, number):
                return segment, number
        return None

    def number_of(self, id: str, reader: PageReader) -> int:
        """That of the document in the index, or -1."""
        if (place := self.place_of(id.encode(errors="surrogatepass"), reader)) is None:
            return -1
        earlier = self.catalog.segments[: self.segments.index(place[0])]
        return sum(info.documents for info in earlier) + place[1]

    def has_term(self, term: bytes, may_wait: bool) -> bool:
        reader = self.reader(may_wait)
        return any(each.lexicon.find(reader, term) is not None for each in self.segments)

    def respelt(self, text: str, corrections: dict[str, str]) -> str:
        return respelt(text, corrections, tokenizer_for(None, self.catalog.schema.analysis))

    def locate(self, document: int) -> tuple[Segment, int]:
        """From a document's number in the index to its number in its segment."""
        for segment, info in zip(self.segments, self.catalog.segments, strict=True):
            if document < info.documents:
                return segment, document
            document -= info.documents
        raise IndexError(document)

    def spans(self, budget: Budget, terms: list[str]) -> Spans:
        return Spans(self.tokenizer, budget, terms)

    @staticmethod
    def paths_of(names: Sequence[str]) -> Paths:
        return (_remembered_paths if len(names) <= MAX_REMEMBERED_NAMES else _paths)(tuple(names))


def _paths(names: tuple[str, ...]) -> Paths:
    return Paths({name: place for place, name in enumerate(dict.fromkeys(names))})


_remembered_paths = lru_cache(16)(_paths)
