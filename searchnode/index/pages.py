"""A segment's file: named streams of checksummed pages, each page one LMDB value."""

import os
import threading
from functools import partial
from pathlib import Path

import lmdb
import xxhash

from searchnode.errors import DamagedIndexError
from searchnode.native.streams import Stream, StreamWriter

# Vector loops read up to 64 bytes past a page. The checksum is the last eight of them.
TRAILER = 64
PADDING = bytes(TRAILER - 8)
# Only address space.
MAP_SIZE = 1 << 40
# A transaction holds its pages in memory until it commits.
BYTES_A_TRANSACTION = 16 << 20


def seal(page: bytes, seed: int) -> bytes:
    return b"".join((page, PADDING, xxhash.xxh3_64_digest(page, seed)))


def is_sealed(value: bytes | memoryview, seed: int) -> bool:
    return len(value) > TRAILER and xxhash.xxh3_64_digest(value[:-TRAILER], seed) == value[-8:]


def is_cut_short(environment: lmdb.Environment, path: Path) -> bool:
    """LMDB opens such a file, and the first read past its end kills the process."""
    return path.stat().st_size < _whole_size(environment)


def make_whole(environment: lmdb.Environment, path: Path) -> None:
    """For a writer. LMDB never writes a page that one transaction both took and freed, so a sound
    file may end early, and look cut short."""
    if is_cut_short(environment, path):
        os.truncate(path, _whole_size(environment))


def _whole_size(environment: lmdb.Environment) -> int:
    size: int = (environment.info()["last_pgno"] + 1) * environment.stat()["psize"]
    return size


def _key(stream: str, number: int) -> bytes:
    return stream.encode() + b"/" + number.to_bytes(4, "big")


class PageFileWriter:
    """Several threads may write, each to streams of its own."""

    def __init__(self, path: Path, file_id: int, page_size: int) -> None:
        self._path = path
        self._file_id = file_id
        self._page_size = page_size
        self._environment = lmdb.open(
            str(path), MAP_SIZE, subdir=False, lock=False, sync=False, mode=0o666, lib_version=0
        )
        self.lmdb_page_size: int = self._environment.stat()["psize"]
        self._streams: dict[str, StreamWriter] = {}
        self._pending: list[tuple[bytes, bytes]] = []
        self._lock = threading.Lock()

    def stream(self, name: str) -> StreamWriter:
        self._streams[name] = StreamWriter(partial(self._put, name), self._page_size)
        return self._streams[name]

    def finish(self) -> dict[str, int]:
        """Makes the file durable, and returns each stream's size."""
        sizes = {name: stream.finish() for name, stream in self._streams.items()}
        self._commit()
        make_whole(self._environment, self._path)
        self._environment.sync(True)
        self._close()
        return sizes

    def discard(self) -> None:
        self._close()
        self._path.unlink(missing_ok=True)

    def _close(self) -> None:
        self._environment.close()
        self._streams.clear()

    def _put(self, stream: str, number: int, page: bytes) -> None:
        key = _key(stream, number)
        value = seal(page, xxhash.xxh3_64_intdigest(key, self._file_id))
        with self._lock:
            self._pending.append((key, value))
            if len(self._pending) * self._page_size >= BYTES_A_TRANSACTION:
                self._commit()

    def _commit(self) -> None:
        with self._environment.begin(write=True) as transaction:
            transaction.cursor().putmulti(self._pending)
        self._pending.clear()


class PageFile:
    """Keeps the file mapped for as long as it, or one of its streams, lives."""

    def __init__(self, path: Path, file_id: int, page_size: int) -> None:
        self._path = path
        self._file_id = file_id
        self._page_size = page_size
        self._lock = threading.Lock()
        try:
            self._environment = lmdb.open(
                str(path), path.stat().st_size, subdir=False, readonly=True, lock=False
            )
            if is_cut_short(self._environment, path):
                raise DamagedIndexError(f"{path} is cut short.")
            self._transaction = self._environment.begin(buffers=True)
        except lmdb.Error as error:
            raise DamagedIndexError(f"{path} cannot be opened: {error}.") from error

    def stream(self, name: str, size: int) -> Stream:
        return Stream(partial(self._page, name), size, self._page_size)

    def _page(self, stream: str, number: int) -> memoryview:
        key = _key(stream, number)
        try:
            with self._lock:
                value: memoryview | None = self._transaction.get(key)
        except lmdb.Error as error:
            raise DamagedIndexError(f"{self._path} is damaged: {error}.") from error
        if value is None or not is_sealed(value, xxhash.xxh3_64_intdigest(key, self._file_id)):
            fault = "is missing" if value is None else "fails its checksum"
            raise DamagedIndexError(f"{self._path} is damaged: page {number} of {stream} {fault}.")
        return value
