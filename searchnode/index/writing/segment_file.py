"""The parts of writing a segment that building and merging share."""

import os
from collections.abc import Callable, Iterable
from functools import partial

import xxhash

from searchnode.index.catalog import FORMAT, SegmentInfo, column_stream, random_id, segment_name
from searchnode.index.schema.fields import declared_fields
from searchnode.index.schema.settings import Schema
from searchnode.index.stored import StoredWriter
from searchnode.index.threads import Threads
from searchnode.native.postings.lexicon_writer import LexiconWriter
from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.blocks import BlockWriter
from searchnode.native.store.streams import StreamWriter
from searchnode.store.locking import LockedFolder
from searchnode.store.page_cache import read_parts
from searchnode.store.pages import PageFileWriter
from searchnode.store.tree import checksum_tree


class SegmentFile:
    """If it is closed unfinished, the writer removes it, as one of the folder's `created`."""

    def __init__(
        self, folder: LockedFolder, schema: Schema, dictionary: bytes, memory: int, jobs: int = 1
    ) -> None:
        """A file that is larger than `memory` does not stay in the page cache."""
        self._id = random_id()
        self._file = folder.create(segment_name(self._id))
        self._schema, self._memory = schema, memory
        self.pages = PageFileWriter(self._file, self._id, schema.block_size, memory)
        self.stored, self.threads = None, Threads(jobs)
        if schema.store:
            dictionary_stream = self.pages.stream("stored.dictionary")
            self.stored = StoredWriter(
                self._blocks("stored"), dictionary_stream, dictionary, self.threads
            )

    def id_streams(self) -> tuple[BlockWriter, StreamWriter]:
        return self._blocks("ids"), self.pages.stream("ids.table")

    def finish(
        self,
        lengths: bytes,
        mean_length: float,
        write_lists: Callable[[LexiconWriter], None],
        ranks: bytes = b"",
    ) -> SegmentInfo:
        """To be called once the ids and the stored documents are in. The caller sets `tokens`."""
        if self.stored is not None:
            self.stored.finish()
        self.threads.stop()
        self.pages.stream("lengths").write(lengths)
        if ranks:
            self.pages.stream("ranks").write(ranks)
        list_format = ListFormat(self._schema, lengths, mean_length or 1)
        prefixes = [field.prefix for field in declared_fields(self._schema).values()]
        lexicon = LexiconWriter(
            list_format,
            self._blocks("blocks"),
            self.pages.stream("blocks.filter"),
            self.pages.stream("positions") if self._schema.positions else None,
            {prefix: partial(self._blocks, column_stream(prefix)) for prefix in prefixes},
        )
        write_lists(lexicon)
        lexicon.finish()
        streams = self.pages.finish()
        with self._file as file:
            size = os.fstat(file.fileno()).st_size
            return SegmentInfo(
                id=self._id,
                documents=len(lengths),
                tokens=0,
                postings=lexicon.postings,
                posting_bytes=lexicon.list_bytes,
                bound_mean_length=list_format.bound_mean_length,
                streams=streams,
                file_size=size,
                file_hash=hash_parts(read_parts(file, size > self._memory)),
                tree=checksum_tree(file, self.pages.lmdb_page_size),
                format=FORMAT,
                block_size=self._schema.block_size,
                columns=lexicon.columns,
                best_rank=max(memoryview(ranks).cast("f"), default=0),
            )

    def close(self) -> None:
        self.threads.stop()
        self.pages.close()
        self._file.close()

    def _blocks(self, name: str) -> BlockWriter:
        return BlockWriter(self.pages.stream(name), self.pages.stream(f"{name}.index"))


def hash_parts(
    parts: Iterable[bytes], on_part: Callable[[bytes], object] = lambda part: None
) -> int:
    digest = xxhash.xxh3_64()
    for part in parts:
        digest.update(part)
        on_part(part)
    return digest.intdigest()
