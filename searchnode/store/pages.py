"""A segment's file: named streams of checksummed pages, each page one LMDB value."""

import os
import threading
import time
from functools import partial
from pathlib import Path
from typing import IO, Any
from weakref import WeakValueDictionary

import lmdb
import xxhash

from searchnode.base.forking import NO_FORK, watch_forks
from searchnode.errors import DamagedIndexError
from searchnode.native.store.pages import Stream, StreamWriter
from searchnode.store.folder import path_of

# Vector loops read up to 64 bytes past a page. The checksum is the last eight of them.
TRAILER = 64
PADDING = bytes(TRAILER - 8)
# A map is only address space, but `ulimit -v` counts that. So it grows with the file.
FIRST_MAP_SIZE = 1 << 20
# A transaction holds its pages in memory until it commits.
BYTES_A_TRANSACTION = 16 << 20
LONGEST_CLOSING = 1.0


def with_checksum(page: bytes, seed: int) -> bytes:
    return b"".join((page, PADDING, xxhash.xxh3_64_digest(page, seed)))


def has_valid_checksum(value: bytes | memoryview, seed: int) -> bool:
    return len(value) > TRAILER and xxhash.xxh3_64_digest(value[:-TRAILER], seed) == value[-8:]


def open_lmdb(path: Path, map_size: int, **options: Any) -> lmdb.Environment:
    """It refuses a file that is open in this process, as one is that another thread is closing."""
    deadline = time.monotonic() + LONGEST_CLOSING
    while True:
        try:
            return lmdb.open(str(path), map_size, subdir=False, **options)
        except lmdb.Error as error:
            if "already open" not in str(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.001)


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

    def __init__(self, file: IO[bytes], file_id: int, page_size: int) -> None:
        """The file must be empty, and stay open."""
        self._path = Path(path_of(file))
        self._file_id = file_id
        self._page_size = page_size
        self._environment = open_lmdb(
            self._path, FIRST_MAP_SIZE, lock=False, sync=False, lib_version=0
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
        self.close()
        return sizes

    def close(self) -> None:
        self._environment.close()
        self._streams.clear()

    def _put(self, stream: str, number: int, page: bytes) -> None:
        key = _key(stream, number)
        value = with_checksum(page, xxhash.xxh3_64_intdigest(key, self._file_id))
        with self._lock:
            self._pending.append((key, value))
            if len(self._pending) * self._page_size >= BYTES_A_TRANSACTION:
                self._commit()

    def _commit(self) -> None:
        # A value takes at most twice its size, and the tree far less than the first map.
        values = sum(2 * max(len(value), self.lmdb_page_size) for _, value in self._pending)
        self._environment.set_mapsize(_whole_size(self._environment) + values + FIRST_MAP_SIZE)
        with self._environment.begin(write=True) as transaction:
            transaction.cursor().putmulti(self._pending)
        self._pending.clear()


class PageFile:
    """Keeps the file mapped for as long as it, or one of its streams, lives."""

    def __init__(self, file: IO[bytes], path: Path, file_id: int, page_size: int) -> None:
        """`path` is for messages. The file may be closed afterwards."""
        self._path = path
        self._file_id = file_id
        self._page_size = page_size
        self._lock = threading.Lock()
        watch_forks(self)
        opened = Path(path_of(file))
        try:
            self._environment = open_lmdb(opened, opened.stat().st_size, readonly=True, lock=False)
            if is_cut_short(self._environment, opened):
                raise DamagedIndexError(f"{path} is cut short.")
            self._transaction = self._environment.begin(buffers=True)
        except lmdb.MemoryError:
            raise MemoryError(f"there is no address space left to map {path}") from None
        except lmdb.Error as error:
            cause = str(error).removeprefix(f"{opened}: ")
            raise DamagedIndexError(f"{path} cannot be opened: {cause}.") from error

    def after_fork(self) -> None:
        """The file never changes and has no table of readers, so a child may read it too."""
        self._lock = threading.Lock()

    def stream(self, name: str, size: int) -> Stream:
        return Stream(partial(self._page, name), size, self._page_size)

    def _page(self, stream: str, number: int) -> memoryview:
        key = _key(stream, number)
        try:
            with self._lock:
                value: memoryview | None = self._transaction.get(key)
        except lmdb.Error as error:
            raise DamagedIndexError(f"{self._path} is damaged: {error}.") from error
        if value is None or not has_valid_checksum(
            value, xxhash.xxh3_64_intdigest(key, self._file_id)
        ):
            fault = "is missing" if value is None else "fails its checksum"
            raise DamagedIndexError(f"{self._path} is damaged: page {number} of {stream} {fault}.")
        return value


# LMDB opens a file only once, and a stream may outlive the segment that it was part of.
_open_files: WeakValueDictionary[tuple[int, int, int], PageFile] = WeakValueDictionary()


def open_page_file(file: IO[bytes], path: Path, file_id: int, page_size: int) -> PageFile:
    status = os.fstat(file.fileno())
    identity = (status.st_dev, status.st_ino, file_id)
    with NO_FORK:
        if (pages := _open_files.get(identity)) is None:
            pages = _open_files[identity] = PageFile(file, path, file_id, page_size)
        return pages
