"""Puts one planned item after another into static caches."""

from typing import Any

from searchnode.errors import QueryError
from searchnode.index.segment import Segment
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.static_cache import StaticCache
from searchnode.native.cache.static_writer import StaticWriter
from searchnode.native.engine.precomputer import Precomputer
from searchnode.native.store.pages import PageReader
from searchnode.query.options import prepared
from searchnode.request import Search


class Filler:
    """`add` passes over an item that the index lacks, and returns False only for want of room."""

    def __init__(self, capacity: int) -> None:
        self.cache = StaticCache(capacity)
        self.sizes: dict[str, int] = {}  # by level
        self.blocks_read = 0

    def add(self, level: str, item: Any, room: int) -> bool:
        before = self.cache.used
        self.cache.limit = before + room
        has_fitted = self._add(level, item)
        self.sizes[level] = self.sizes.get(level, 0) + self.cache.used - before
        return has_fitted

    def _add(self, level: str, item: Any) -> bool:
        raise NotImplementedError


class AnswerFiller(Filler):
    LEVELS = ("result", "score")

    def __init__(self, snapshot: Snapshot, capacity: int) -> None:
        super().__init__(capacity)
        self._snapshot, self._precomputer = snapshot, Precomputer(snapshot.uncached_reader())

    def _add(self, level: str, item: Search) -> bool:
        try:
            self._precomputer.read(prepared(item, self._snapshot))
            has_fitted = self._precomputer.add_to(self.cache, level == "result")
        except QueryError:  # As after the index was made anew, without a field.
            return True
        self.blocks_read += self._precomputer.blocks_read
        return has_fitted


class SegmentFiller(Filler):
    LEVELS = ("intersection", "integrated", "list", "document")

    def __init__(self, segment: Segment, reader: PageReader, capacity: int, is_raw: bool) -> None:
        super().__init__(capacity)
        self._segment, self._reader = segment, reader
        self._writer = StaticWriter(segment.lexicon, reader, self.cache, is_raw)

    def _add(self, level: str, item: str | tuple[str, ...]) -> bool:
        names = [item] if isinstance(item, str) else item
        keys = dict.fromkeys(name.encode() for name in names)
        if level == "document":
            return self._add_document(*keys)
        numbers = [self._segment.lexicon.find(self._reader, key) for key in keys]
        has_fitted = self._add_terms(level, numbers)
        self.blocks_read = self._writer.blocks_read
        return has_fitted

    def _add_document(self, key: bytes) -> bool:
        number, stored = self._segment.ids.find(self._reader, key), self._segment.stored
        if stored is None or number is None:
            return True
        return self.cache.add_document(number, stored.read(self._reader, number))

    def _add_terms(self, level: str, numbers: list[int | None]) -> bool:
        present = [number for number in numbers if number is not None]
        if level == "intersection":
            return len(present) < 2 or self._writer.add_pair(*present)
        if len(present) == 2:
            return self._writer.add_integrated(*present)
        return all(map(self._writer.add_list, present))
