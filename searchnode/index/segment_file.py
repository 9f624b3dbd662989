"""The parts of writing a segment that building and merging share."""

from collections.abc import Callable
from pathlib import Path
from typing import IO

import xxhash

from searchnode.index.catalog import SegmentInfo, random_id, segment_path
from searchnode.index.pages import PageFileWriter
from searchnode.index.schema import Schema
from searchnode.index.stored import StoredWriter
from searchnode.index.tree import seal_tree
from searchnode.native.lexicon import LexiconWriter
from searchnode.native.lists import ListFormat
from searchnode.native.records import KeyedRecordWriter
from searchnode.native.streams import StreamWriter


class SegmentFile:
    def __init__(self, directory: Path, schema: Schema, dictionary: bytes) -> None:
        self._id = random_id()
        self._path = segment_path(directory, self._id)
        self._schema = schema
        self.pages = PageFileWriter(self._path, self._id, schema.page_size)
        self.stored = StoredWriter(self.pages, dictionary) if schema.store else None

    def keyed_streams(self, name: str) -> tuple[StreamWriter, StreamWriter, StreamWriter]:
        stream = self.pages.stream
        return stream(name), stream(f"{name}.ends"), stream(f"{name}.table")

    def finish(
        self, lengths: bytes, mean_length: float, write_lists: Callable[[LexiconWriter], None]
    ) -> SegmentInfo:
        """To be called once the ids and the stored documents are in. The caller sets `tokens`."""
        if self.stored is not None:
            self.stored.finish()
        self.pages.stream("lengths").write(lengths)
        list_format = ListFormat(self._schema, lengths, mean_length or 1)
        lexicon = LexiconWriter(
            list_format,
            KeyedRecordWriter(*self.keyed_streams("terms")),
            self.pages.stream("blocks"),
            self.pages.stream("positions") if self._schema.positions else None,
        )
        write_lists(lexicon)
        lexicon.finish()
        streams = self.pages.finish()
        with self._path.open("rb") as file:
            file_hash = hash_file(file)
        return SegmentInfo(
            id=self._id,
            documents=len(lengths),
            tokens=0,
            postings=lexicon.postings,
            posting_bytes=streams["blocks"] + lexicon.descriptor_bytes,
            bound_mean_length=list_format.bound_mean_length,
            streams=streams,
            file_size=self._path.stat().st_size,
            file_hash=file_hash,
            tree=seal_tree(self._path, self.pages.lmdb_page_size),
        )


def hash_file(file: IO[bytes], on_part: Callable[[bytes], object] = lambda part: None) -> int:
    digest = xxhash.xxh3_64()
    while part := file.read(1 << 18):
        digest.update(part)
        on_part(part)
    return digest.intdigest()
