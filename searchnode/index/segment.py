"""An open segment."""

import threading
from bisect import bisect_left
from pathlib import Path
from weakref import WeakValueDictionary

from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import SegmentInfo, segment_path
from searchnode.index.fields import AFTER_ALL, Field
from searchnode.index.pages import PageFile
from searchnode.index.schema import Schema
from searchnode.index.stored import StoredReader
from searchnode.native.columns import Column
from searchnode.native.lexicon import Lexicon
from searchnode.native.lists import ListFormat
from searchnode.native.records import KeyedRecords, Records
from searchnode.native.streams import Stream


class Segment:
    """Immutable, and safe to share. What is deleted from it is the catalog's business."""

    def __init__(self, path: Path, info: SegmentInfo, schema: Schema) -> None:
        if not info.tree.holds_for(path):
            raise DamagedIndexError(f"{path} is damaged: its B-tree fails its checksum.")
        file = PageFile(path, info.id, schema.page_size)
        self._streams = streams = {
            name: file.stream(name, size) for name, size in info.streams.items()
        }
        self.ids = KeyedRecords(streams["ids"], streams["ids.ends"], streams["ids.table"])
        self.lexicon = Lexicon(
            ListFormat(schema, _whole(streams["lengths"]), info.bound_mean_length),
            KeyedRecords(streams["terms"], streams["terms.ends"], streams["terms.table"]),
            streams["blocks"],
            streams.get("positions"),
        )
        self._columns: dict[bytes, Column] = {}
        self.stored = None
        if schema.store:
            frames = Records(streams["stored"], streams["stored.ends"])
            self.stored = StoredReader(frames, _whole(streams["stored.dictionary"]))

    def column(self, field: Field) -> Column:
        """Made from the field's lists when it is first asked for, and then kept."""
        if field.prefix not in self._columns:
            terms = self.lexicon.terms
            edges = (field.prefix, field.prefix + AFTER_ALL)
            first, end = (bisect_left(range(terms.count), edge, key=terms.key) for edge in edges)
            self._columns[field.prefix] = Column(self.lexicon, first, end)
        return self._columns[field.prefix]

    def release_memory(self) -> None:
        for stream in self._streams.values():
            stream.release_memory()


def _whole(stream: Stream) -> bytes:
    return stream.read(0, stream.size)


# LMDB refuses to open a file twice in one process. Sharing a segment also keeps its blocks
# in the cache from one generation to the next.
_open_segments: WeakValueDictionary[tuple[int, int, int], Segment] = WeakValueDictionary()
_opening = threading.Lock()


def open_segment(directory: Path, info: SegmentInfo, schema: Schema) -> Segment:
    path = segment_path(directory, info.id)
    with _opening:
        try:
            status = path.stat()
        except FileNotFoundError:
            raise DamagedIndexError(f"{path} is missing.") from None
        if status.st_size != info.file_size:
            raise DamagedIndexError(f"{path} has {status.st_size} bytes, not {info.file_size}.")
        identity = (status.st_dev, status.st_ino, info.id)
        segment = _open_segments.get(identity)
        if segment is None:
            segment = _open_segments[identity] = Segment(path, info, schema)
        return segment
