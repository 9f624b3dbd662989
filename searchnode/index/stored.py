"""Stored documents: each one's JSON as its own zstd frame, under a dictionary that they share.

A hit then costs one short decompression, where a block of documents would cost many.
"""

import threading

import zstandard

from searchnode.native.store.records import Records, RecordWriter
from searchnode.store.pages import PageFileWriter

LEVEL = 1
DICTIONARY_SIZE = 96 << 10
SAMPLE_SIZE = 4 << 20
# With less to learn from, a dictionary would outweigh what it saves.
SMALLEST_SAMPLE = 1 << 20


def _as_dictionary(dictionary: bytes) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(dictionary) if dictionary else None


class StoredReader:
    def __init__(self, frames: Records, dictionary: bytes) -> None:
        self.frames = frames
        self.dictionary = dictionary
        self._for_thread = threading.local()

    def read(self, number: int) -> bytes:
        try:
            decompressor: zstandard.ZstdDecompressor = self._for_thread.decompressor
        except AttributeError:
            decompressor = zstandard.ZstdDecompressor(_as_dictionary(self.dictionary))
            self._for_thread.decompressor = decompressor
        return decompressor.decompress(self.frames.read(number))


class StoredWriter:
    """Without a dictionary to start from, it trains one on the first documents."""

    def __init__(self, file: PageFileWriter, dictionary: bytes) -> None:
        self.dictionary = dictionary
        self._frames = RecordWriter(file.stream("stored"), file.stream("stored.ends"))
        self._dictionary_stream = file.stream("stored.dictionary")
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

    def copy(self, source: StoredReader, number: int) -> None:
        if self._compressor is not None and source.dictionary == self.dictionary:
            self._frames.add(source.frames.read(number))
        else:
            self.add(source.read(number))

    def finish(self) -> None:
        if self._compressor is None:
            self._train()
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
