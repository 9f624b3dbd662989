"""Stored documents: each one's JSON as its own zstd frame, under a dictionary that they share.

A hit then costs one short decompression, where a block of documents would cost many.
"""

from collections.abc import Iterable

import zstandard

from searchnode.native.store.blocks import BlockWriter, Records, RecordWriter
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import StreamWriter

LEVEL = 1
DICTIONARY_SIZE = 96 << 10
SAMPLE_SIZE = 4 << 20
# With less to learn from, a dictionary would outweigh what it saves.
SMALLEST_SAMPLE = 1 << 20


def _as_dictionary(dictionary: bytes | memoryview) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(bytes(dictionary)) if dictionary else None


class StoredReader:
    def __init__(self, frames: Records, dictionary: memoryview) -> None:
        self.frames = frames
        self.dictionary = dictionary
        # Few are busy at once, however many threads wait for the disk.
        self._idle: list[zstandard.ZstdDecompressor] = []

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

    def __init__(self, blocks: BlockWriter, dictionary_stream: StreamWriter, dictionary: bytes):
        self.dictionary = dictionary
        self._frames = RecordWriter(blocks)
        self._dictionary_stream = dictionary_stream
        self._compressor = self._new_compressor() if dictionary else None
        self._sample: list[bytes] = []
        self._sample_size = 0

    def add(self, document: bytes) -> None:
        if self._compressor is not None:
            self._frames.add(self._compressor.compress(document))
            return
        self._sample.append(document)
        self._sample_size += len(document)
        if self._sample_size >= SAMPLE_SIZE:
            self._train()

    def copy(self, source: StoredReader, reader: PageReader, numbers: Iterable[int]) -> None:
        is_alike = self._compressor is not None and source.dictionary == self.dictionary
        for number in numbers:
            if is_alike:
                self._frames.add(source.frames.read(reader, number))
            else:
                self.add(source.read(reader, number))

    def finish(self) -> None:
        if self._compressor is None:
            self._train()
        self._frames.finish()
        self._dictionary_stream.write(self.dictionary)

    def _train(self) -> None:
        if self._sample_size >= SMALLEST_SAMPLE:
            try:
                trained = zstandard.train_dictionary(DICTIONARY_SIZE, [*self._sample], k=256, d=8)
                self.dictionary = trained.as_bytes()
            except zstandard.ZstdError:
                pass  # A few huge documents are no sample, and compress well enough alone.
        self._compressor = self._new_compressor()
        for document in self._sample:
            self.add(document)
        self._sample.clear()

    def _new_compressor(self) -> zstandard.ZstdCompressor:
        dictionary = _as_dictionary(self.dictionary)
        return zstandard.ZstdCompressor(LEVEL, dictionary, write_dict_id=False)
