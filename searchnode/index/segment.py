"""An open segment."""

import os
from pathlib import Path
from typing import IO
from weakref import WeakValueDictionary

from searchnode.base.forking import NO_FORK, watch_forks
from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema.settings import Schema
from searchnode.index.stored import StoredReader
from searchnode.native.postings.columns import Columns
from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.pages import Stream
from searchnode.native.store.records import KeyedRecords, Records
from searchnode.store.folder import Folder
from searchnode.store.pages import open_page_file


class Segment:
    """Immutable, and safe to share. What is deleted from it is the catalog's business."""

    def __init__(self, opened: IO[bytes], path: Path, info: SegmentInfo, schema: Schema) -> None:
        if not info.tree.holds_for(opened):
            raise DamagedIndexError(f"{path} is damaged: its B-tree fails its checksum.")
        file = open_page_file(opened, path, info.id, schema.page_size)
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
        self.columns = Columns(self.lexicon)
        watch_forks(self)
        self.stored = None
        if schema.store:
            frames = Records(streams["stored"], streams["stored.ends"])
            self.stored = StoredReader(frames, _whole(streams["stored.dictionary"]))

    def after_fork(self) -> None:
        self.columns.after_fork()

    def release_memory(self) -> None:
        for stream in self._streams.values():
            stream.release_memory()


def _whole(stream: Stream) -> bytes:
    return stream.read(0, stream.size)


# Sharing a segment keeps its blocks in the cache from one generation to the next.
_open_segments: WeakValueDictionary[tuple[int, int, int], Segment] = WeakValueDictionary()


def open_segment(folder: Folder, info: SegmentInfo, schema: Schema) -> Segment:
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
            segment = _open_segments[identity] = Segment(file, path, info, schema)
        return segment
