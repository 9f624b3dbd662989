"""The parts of writing a segment that building and merging share."""

import os
from collections.abc import Callable
from typing import IO

import xxhash

from searchnode.index.catalog import SegmentInfo, random_id, segment_name
from searchnode.index.schema.settings import Schema
from searchnode.index.stored import StoredWriter
from searchnode.native.postings.lexicon import LexiconWriter
from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.pages import StreamWriter
from searchnode.native.store.records import KeyedRecordWriter
from searchnode.store.locking import LockedFolder
from searchnode.store.pages import PageFileWriter
from searchnode.store.tree import checksum_tree


class SegmentFile:
    """If it is closed unfinished, the writer removes it, as one of the folder's `created`."""

    def __init__(self, folder: LockedFolder, schema: Schema, dictionary: bytes) -> None:
        self._id = random_id()
        self._file = folder.create(segment_name(self._id))
        self._schema = schema
        self.pages = PageFileWriter(self._file, self._id, schema.page_size)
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
        with self._file as file:
            return SegmentInfo(
                id=self._id,
                documents=len(lengths),
                tokens=0,
                postings=lexicon.postings,
                posting_bytes=streams["blocks"] + lexicon.descriptor_bytes,
                bound_mean_length=list_format.bound_mean_length,
                streams=streams,
                file_size=os.fstat(file.fileno()).st_size,
                file_hash=hash_file(file),
                tree=checksum_tree(file, self.pages.lmdb_page_size),
            )

    def close(self) -> None:
        self.pages.close()
        self._file.close()


def hash_file(file: IO[bytes], on_part: Callable[[bytes], object] = lambda part: None) -> int:
    digest = xxhash.xxh3_64()
    while part := file.read(1 << 18):
        digest.update(part)
        on_part(part)
    return digest.intdigest()
