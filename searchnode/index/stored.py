"""Stored documents: each one's JSON as its own zstd frame, under a dictionary that they share.

A hit then costs one short decompression, where a block of documents would cost many.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any, cast

import zstandard

from searchnode.index.threads import Threads
from searchnode.native.store.blocks import BlockWriter, Records, RecordWriter
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import StreamWriter

LEVEL = 1
DICTIONARY_SIZE = 96 << 10
SAMPLE_SIZE, BATCH_SIZE = 4 << 20, 2 << 20
# With less to learn from, a dictionary would outweigh what it saves.
SMALLEST_SAMPLE = 1 << 20

# Each takes 100 KB, which is more than all else that a small segment needs.
_idle_without_dictionary: list[zstandard.ZstdDecompressor] = []


def _as_dictionary(dictionary: bytes | memoryview) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(bytes(dictionary)) if dictionary else None


class StoredReader:
    def __init__(self, frames: Records, dictionary: memoryview) -> None:
        self.frames = frames
        self.dictionary = dictionary
        # Few are busy at once, however many threads wait for the disk.
        self._idle = [] if dictionary else _idle_without_dictionary

    def read(self, reader: PageReader, number: int) -> bytes:
        return self.decompress(self.frames.read(reader, number))

    def decompress(self, frame: bytes) -> bytes:
        try:
            decompressor = self._idle.pop()
        except IndexError:
            decompressor = zstandard.ZstdDecompressor(_as_dictionary(self.dictionary))
        document = decompressor.decompress(frame)
        self._idle.append(decompressor)
        return document


class StoredWriter:
    """Without a dictionary to start from, it trains one on the first documents."""

    def __init__(
        self,
        blocks: BlockWriter,
        dictionary_stream: StreamWriter,
        dictionary: bytes,
        threads: Threads,
    ) -> None:
        self.dictionary, self._is_trained = dictionary, bool(dictionary)
        self._frames = RecordWriter(blocks)
        self._dictionary_stream = dictionary_stream
        self._compressing = threads.compressing(self._frames.add_all)
        self._batch: list[bytes] = []
        self._batch_size = 0

    def add(self, document: bytes) -> None:
        self._batch.append(document)
        self._batch_size += len(document)
        if self._batch_size >= (BATCH_SIZE if self._is_trained else SAMPLE_SIZE):
            self._end_batch(is_last=False)

    def copy(self, source: StoredReader, reader: PageReader, numbers: Iterable[int]) -> None:
        if self._is_trained and source.dictionary == self.dictionary:
            self._end_batch(is_last=True)
            self._frames.add_all(source.frames.read(reader, number) for number in numbers)
        else:
            for number in numbers:
                self.add(source.read(reader, number))

    def finish(self) -> None:
        self._end_batch(is_last=True)
        self._frames.finish()
        self._dictionary_stream.write(self.dictionary)

    def _end_batch(self, is_last: bool) -> None:
        if not self._is_trained and self._batch_size >= SMALLEST_SAMPLE:
            # A few huge documents are no sample, and compress well enough alone.
            with suppress(zstandard.ZstdError):
                trained = zstandard.train_dictionary(DICTIONARY_SIZE, [*self._batch], k=256, d=8)
                self.dictionary = trained.as_bytes()
        batch, self._batch, self._batch_size, self._is_trained = self._batch, [], 0, True
        if batch:
            self._compressing.add(partial(_compressed, batch, self.dictionary), is_last)
        if is_last:
            self._compressing.wait()


def _compressed(documents: list[bytes], dictionary: bytes) -> Iterable[Any]:
    """In one call, since a thread that gave up the GIL for each would mostly wait for it."""
    compressor = zstandard.ZstdCompressor(LEVEL, _as_dictionary(dictionary), write_dict_id=False)
    frames = compressor.multi_compress_to_buffer(cast(Any, documents))
    return map(frames.__getitem__, range(len(frames)))
