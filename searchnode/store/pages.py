"""A segment's file: named streams of checksummed pages, so many of which are one LMDB value."""

import os
import threading
from array import array
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import IO

import lmdb
import xxhash

from searchnode.errors import DamagedIndexError
from searchnode.native.base.counters import PARTS
from searchnode.native.store.btree import Tree
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import File, Stream, StreamWriter, with_checksums
from searchnode.store.environment import make_whole, whole_size
from searchnode.store.folder import path_of
from searchnode.store.page_cache import evict, open_direct

# With its checksum a page has 2 KiB. That is the least that a read must check.
PAGE_SIZE = 2044
# With LMDB's header a value all but fills 2 MiB. Few requests then meet the end of one.
VALUE_PAGES = 1023
FORMAT_1_TRAILER = 64
# A map is only address space, but `ulimit -v` counts that. So it grows with the file.
FIRST_MAP_SIZE = 1 << 20
# A transaction holds its pages in memory until it commits.
BYTES_A_TRANSACTION = 8 << 20


def open_file(file: IO[bytes], path: Path) -> File:
    """`path` is for messages. The file may be closed afterwards."""
    descriptor = os.dup(file.fileno())
    if hasattr(os, "posix_fadvise"):  # Readers know better what to read ahead.
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
    return File(path, descriptor, open_direct(file))


def _key(stream: str, number: int) -> bytes:
    return stream.encode() + b"/" + number.to_bytes(4, "big")


def _identity(stream: str, file_id: int) -> int:
    return xxhash.xxh3_128_intdigest(stream.encode(), file_id)


class PageFileWriter:
    """Several threads may write, each to streams of its own."""

    def __init__(self, file: IO[bytes], file_id: int, block_size: int, memory: int) -> None:
        """The file must be empty, and stay open. Beyond `memory`, it leaves the page cache."""
        self._file, self._path = file, Path(path_of(file))
        self._file_id, self._block_size, self._memory = file_id, block_size, memory
        self._environment = lmdb.open(
            str(self._path), FIRST_MAP_SIZE, subdir=False, lock=False, sync=False, lib_version=0
        )
        self.lmdb_page_size: int = self._environment.stat()["psize"]
        self._streams: dict[str, StreamWriter] = {}
        self._open_values: dict[str, bytearray] = {}
        self._value_counts: dict[str, int] = {}
        self._pending: list[tuple[bytes, bytes]] = []
        self._lock = threading.Lock()

    def stream(self, name: str) -> StreamWriter:
        self._open_values[name], self._value_counts[name] = bytearray(), 0
        self._streams[name] = StreamWriter(partial(self._put, name), self._block_size)
        return self._streams[name]

    def finish(self) -> dict[str, int]:
        """Makes the file durable, and returns each stream's size."""
        sizes = {name: stream.finish() for name, stream in self._streams.items()}
        for name, rest in self._open_values.items():
            if rest:
                self._end_value(name)
        self._commit()
        make_whole(self._environment, self._path)
        self._environment.sync(True)
        self.close()
        return sizes

    def close(self) -> None:
        self._environment.close()
        self._streams.clear()

    def _put(self, stream: str, _: int, block: bytes) -> None:
        self._open_values[stream] += block
        while len(self._open_values[stream]) >= PAGE_SIZE * VALUE_PAGES:
            self._end_value(stream)

    def _end_value(self, stream: str) -> None:
        data, number = self._open_values[stream], self._value_counts[stream]
        key = _identity(stream, self._file_id) % 2**64
        with memoryview(data) as view:
            pages = view[: PAGE_SIZE * VALUE_PAGES]
            value = with_checksums(pages, key, number * VALUE_PAGES, PAGE_SIZE)
            pages.release()
        del data[: PAGE_SIZE * VALUE_PAGES]
        self._value_counts[stream] += 1
        with self._lock:
            self._pending.append((_key(stream, number), value))
            if sum(len(value) for _, value in self._pending) >= BYTES_A_TRANSACTION:
                self._commit()

    def _commit(self) -> None:
        # A value takes at most twice its size, and the tree far less than the first map.
        values = sum(2 * max(len(value), self.lmdb_page_size) for _, value in self._pending)
        self._environment.set_mapsize(whole_size(self._environment) + values + FIRST_MAP_SIZE)
        with self._environment.begin(write=True) as transaction:
            transaction.cursor().putmulti(self._pending)
        self._pending.clear()
        if whole_size(self._environment) > self._memory:
            os.fdatasync(self._file.fileno())
            evict(self._file.fileno())


class PageFile:
    """Its B-tree must have been checked."""

    def __init__(self, file: File, file_id: int, format: int, block_size: int) -> None:
        self._file, self._id, self._format, self._block_size = file, file_id, format, block_size
        self._offsets: dict[bytes, array[int]] = defaultdict(partial(array, "Q"))
        try:
            for key, offset in Tree(PageReader(), file, PARTS.index("resident")).offsets():
                self._offsets[key[:-5]].append(offset)
        except ValueError as error:
            raise DamagedIndexError(f"{file.path} cannot be opened: {error}.") from None

    def stream(self, name: str, size: int, part: str) -> Stream:
        identity, offsets = _identity(name, self._id), self._offsets[name.encode()]
        stream = partial(Stream, self._file, name, part, identity, size, self._block_size, offsets)
        if self._format > 1:
            return stream(PAGE_SIZE, VALUE_PAGES)
        return stream(self._block_size, 1, FORMAT_1_TRAILER, partial(_is_valid, name, self._id))


def _is_valid(stream: str, file_id: int, number: int, page: bytes) -> bool:
    seed, data = xxhash.xxh3_64_intdigest(_key(stream, number), file_id), page[:-FORMAT_1_TRAILER]
    return bool(data) and xxhash.xxh3_64_digest(data, seed) == page[-8:]
