"""An open segment."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from weakref import WeakValueDictionary

from searchnode.base.forking import NO_FORK, watch_forks
from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import SegmentInfo, column_stream
from searchnode.index.schema.settings import Schema
from searchnode.index.stored import StoredReader
from searchnode.native.base.counters import Counters
from searchnode.native.postings.columns import Column, Columns
from searchnode.native.postings.format_1 import Format1Columns, Format1Lexicon, Format1Records
from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.blocks import Blocks, Records
from searchnode.native.store.ids import Ids
from searchnode.native.store.pages import REQUEST_SIZE, PageReader
from searchnode.store.folder import Folder
from searchnode.store.memory import RESIDENT, resident_memory
from searchnode.store.pages import PageFile, open_file

# By how a stream's name starts.
PARTS = {
    "terms": "terms",
    "blocks": "lists",
    "positions": "positions",
    "ids": "ids",
    "stored": "documents",
    "column": "columns",
}
# It follows each resident stream, at least so long and up to a multiple of this.
PADDING = 64


class Opening(NamedTuple):
    """How a segment's resident streams are read, and where they are kept."""

    is_direct: bool = False
    counters: Counters | None = None
    shared_folder: Path | None = None


class Segment:
    """Immutable, and safe to share. What is deleted from it is the catalog's business."""

    lexicon: Lexicon
    ids: Ids
    columns: Columns

    def __init__(
        self, opened: IO[bytes], path: Path, info: SegmentInfo, schema: Schema, opening: Opening
    ) -> None:
        if not info.tree.holds_for(opened):
            raise DamagedIndexError(f"{path} is damaged: its B-tree fails its checksum.")
        self.file, self._size = open_file(opened, path), info.file_size
        pages = PageFile(self.file, info.id, info.format, info.block_size or schema.page_size)
        self.streams = {
            name: pages.stream(
                name, size, "resident" if name in info.resident else PARTS[name.partition(".")[0]]
            )
            for name, size in info.streams.items()
        }
        resident = self._read_resident(info, opening)
        self.ranks = resident.get("ranks")
        list_format = ListFormat(schema, resident["lengths"], info.bound_mean_length)
        open_parts = self._open if info.format > 1 else self._open_format_1
        frames = open_parts(info, list_format, resident)
        self.stored = StoredReader(frames, resident["stored.dictionary"]) if frames else None

    def require_sound(self) -> None:
        """Raises if its file has another size now, or if the read that last failed still does."""
        if (size := os.fstat(self.file.descriptor).st_size) != self._size:
            # So that a copy in its place is looked for, though no search may come to fail.
            self.file.fault = self.file.fault or ("lengths", 0)
            raise DamagedIndexError(f"{self.file.path} has {size} bytes, not {self._size}.")
        if fault := self.file.fault:
            PageReader(is_direct=True).read_range(self.streams[fault[0]], fault[1], 1)
            self.file.fault = None

    def _read_resident(self, info: SegmentInfo, opening: Opening) -> dict[str, memoryview]:
        def read() -> Iterator[bytes]:
            reader = PageReader(opening.is_direct, opening.counters, is_sequential=True)
            for name, size in info.resident.items():
                for start in range(0, size, part := REQUEST_SIZE * 7 // 8):
                    yield reader.read_range(self.streams[name], start, min(part, size - start))
                yield bytes(_padded(size) - size)

        path = opening.shared_folder and opening.shared_folder / f"{info.id:016x}{RESIDENT}"
        total, views = sum(map(_padded, info.resident.values())), {}
        rest = memoryview(resident_memory(total, read, path, not opening.is_direct))
        for name, size in info.resident.items():
            views[name], rest = rest[:size], rest[_padded(size) :]
        return views

    def _open(
        self, info: SegmentInfo, list_format: ListFormat, resident: dict[str, memoryview]
    ) -> Records | None:
        def blocks(name: str) -> Blocks:
            return Blocks(streams[name], resident[f"{name}.index"])

        streams = self.streams
        terms = resident["blocks.index"], resident["blocks.filter"]
        self.lexicon = Lexicon(list_format, streams["blocks"], streams.get("positions"), *terms)
        self.ids = Ids(blocks("ids"), streams["ids.table"])
        self.columns = Columns(
            {
                prefix: Column(*terms, blocks(column_stream(prefix)))
                for prefix, terms in info.columns.items()
            }
        )
        return Records(blocks("stored")) if "stored" in streams else None

    def _open_format_1(
        self, info: SegmentInfo, list_format: ListFormat, resident: dict[str, memoryview]
    ) -> Records | None:
        streams = self.streams
        terms = streams["terms"], streams["terms.ends"], streams["terms.table"]
        self.lexicon = Format1Lexicon(
            list_format, streams["blocks"], streams.get("positions"), *terms
        )
        self.ids = Format1Records(streams["ids"], streams["ids.ends"], streams["ids.table"])
        self.columns = columns = Format1Columns(self.lexicon)
        watch_forks(columns)
        if "stored" not in streams:
            return None
        return Format1Records(streams["stored"], streams["stored.ends"])


def _padded(size: int) -> int:
    return size + PADDING + -size % PADDING


# A segment's resident streams are read once, for all the generations that have it.
_open_segments: WeakValueDictionary[tuple[int, int, int], Segment] = WeakValueDictionary()
_PLAINLY = Opening()


def open_segment(
    folder: Folder, info: SegmentInfo, schema: Schema, opening: Opening = _PLAINLY
) -> Segment:
    path = folder.path / info.name
    try:
        file = folder.open(info.name)
    except FileNotFoundError:
        raise DamagedIndexError(f"{path} is missing.") from None
    with file, NO_FORK:
        status = os.fstat(file.fileno())
        if status.st_size != info.file_size:
            raise DamagedIndexError(f"{path} has {status.st_size} bytes, not {info.file_size}.")
        identity = (status.st_dev, status.st_ino, info.id)
        segment = _open_segments.get(identity)
        if segment is None:
            segment = _open_segments[identity] = Segment(file, path, info, schema, opening)
        return segment
