"""The projection cache's two files, which any of its users may write under a lock.

Projections are appended to the store in batches. When that would pass the budget, Landlord evicts a
third of them and the rest are moved together. Nothing is synced: whatever a crash, a move or
damage has spoilt fails its checksums, and its reader strikes it off.
"""

import fcntl
import mmap
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from searchnode.native.base.counters import Counters
from searchnode.native.base.guard import GuardedMap
from searchnode.native.cache.directory import (
    LARGEST_STORE,
    PINNED,
    Directory,
    directory_size,
    size_on_disk,
)
from searchnode.native.cache.projector import Projection
from searchnode.native.store.pages import REQUEST_SIZE
from searchnode.store.folder import Folder, leads_to
from searchnode.store.locking import try_lock
from searchnode.store.page_cache import evict
from searchnode.store.pages import open_file

STORE, DIRECTORY = "projections", "directory"
# How the names end that release 98d85b7 left.
FORMER_FILES = ("board", "traces", "unsafe", ".projections", ".projections-lock")
KEPT_SHARE = 2 / 3
MOVED_AT_ONCE = 4 * REQUEST_SIZE
LOCK_PAUSE = 0.005


class DirectoryShape(NamedTuple):
    slots: int
    buckets: int


class ProjectionStore:
    """For one thread at a time. The first of its users to come sets the directory's shape."""

    def __init__(
        self, path: Path, shape: DirectoryShape, counters: Counters, patience: float
    ) -> None:
        """It waits so many seconds for the lock. Raises OSError."""
        self.is_direct = False  # whether it is to stay out of the page cache
        self._counters, self._path = counters, path
        path.mkdir(exist_ok=True)
        with ExitStack() as files, Folder(path) as folder:
            self._file = files.enter_context(_opened(folder, STORE))
            with self.locked(patience):
                self._open_directory(folder, shape)
            self.file = open_file(self._file, path / STORE)
            files.pop_all()

    @property
    def is_in_place(self) -> bool:
        return (
            self.directory.is_sound
            and leads_to(self._path / STORE, self._file.fileno())
            and leads_to(self._path / DIRECTORY, self._directory_file.fileno())
        )

    @contextmanager
    def locked(self, patience: float) -> Iterator[None]:
        """All that changes the files needs it."""
        until = time.monotonic() + patience
        while not try_lock(self._file.fileno()):
            if time.monotonic() > until:
                raise TimeoutError("Another process is writing the projections.")
            time.sleep(LOCK_PAUSE)
        try:
            yield
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def add(self, projections: Sequence[Projection], budget: int, flags: int = 0) -> None:
        """In one write. Those that find no room are counted as refused."""
        budget, directory = min(budget, LARGEST_STORE), self.directory
        wanted = sum(size_on_disk(each.size) for each in projections)
        if self._end() + wanted > budget:
            self.shrink(budget, wanted)
        start = end = self._end()
        if self.is_direct and start + mmap.PAGESIZE + wanted <= budget:
            start = end = start + -start % mmap.PAGESIZE  # Else that page would have to be read.
        placed = []
        for each in projections:
            if end + size_on_disk(each.size) <= budget:
                placed.append((each, end))
                end += size_on_disk(each.size)
        stored = (each.as_stored().ljust(size_on_disk(each.size), b"\0") for each, _ in placed)
        self._write(b"".join(stored), start)
        directory.end, kept = end, []
        for each, offset in placed:
            evicted = directory.add(
                *(each.hash, each.segment, offset, each.size, each.head_size, each.serial),
                *(each.benefit, flags),
            )
            self._counters.count_evictions("projection", evicted or 0)
            kept += [] if evicted is None else [size_on_disk(each.size)]
        self._counters.count_writes(
            "projection", len(kept), sum(kept), len(projections) - len(kept)
        )

    def keep_only(self, segments: Iterable[int]) -> None:
        self._end()
        self._counters.count_evictions("projection", self.directory.keep_only(segments))
        if not self.directory.used:
            self._cut(0)

    def shrink(self, budget: int, wanted: int = 0) -> None:
        """To leave room for so many bytes, and for a good many batches more."""
        directory = self.directory
        if (pinned := directory.pinned()[1]) > budget:
            directory.unmark_all(PINNED)
            pinned = 0
        kept = pinned + max(min(int(KEPT_SHARE * (budget - pinned)), budget - pinned - wanted), 0)
        self._counters.count_evictions("projection", directory.evict_to(kept))
        self._compact()

    def clear(self) -> None:
        self.directory.clear()
        self._cut(0)

    def close(self) -> None:
        """The directory stays mapped for as long as a query has it."""
        self._file.close()
        self._directory_file.close()

    def _end(self) -> int:
        """The file may have been cut, and the directory damaged."""
        end = min(self.directory.end, os.fstat(self._file.fileno()).st_size)
        self.directory.end = end = end - end % size_on_disk(1)
        return end

    def _cut(self, end: int) -> None:
        self.directory.end = end
        self._file.truncate(end)

    def _write(self, data: bytes | bytearray, offset: int) -> None:
        if not data:
            return
        if os.pwrite(self._file.fileno(), data, offset) < len(data):
            raise OSError("The disk is full.")
        self._counters.count_disk_write(-(-len(data) // REQUEST_SIZE), len(data))
        if self.is_direct:  # That starts this write, and drops the pages of the earlier ones.
            evict(self._file.fileno())

    def _read(self, offset: int, size: int) -> bytes:
        started = time.perf_counter_ns()
        data = os.pread(self._file.fileno(), size, offset)
        if self.is_direct:
            took = time.perf_counter_ns() - started
            self._counters.count_disk_read("projections", -(-size // REQUEST_SIZE), size, took)
        return data

    def _compact(self) -> None:
        """In place, front to back, so that nothing is written over before it has been read."""
        directory, file_end = self.directory, self._end()
        end, window, window_start = 0, b"", 0
        moved, places = bytearray(), list[tuple[int, int]]()

        def write_moved() -> None:
            self._write(moved, end - len(moved))
            for each in places:
                directory.move(*each)
            moved.clear()
            places.clear()

        for slot in directory.in_order(True):
            offset, size = directory.extent(slot)
            if offset < end or offset + size > file_end:  # The listing is damaged.
                directory.drop(slot)
                continue
            if offset > end:
                if offset + size > window_start + len(window):
                    window, window_start = self._read(offset, max(size, MOVED_AT_ONCE)), offset
                moved += window[offset - window_start :][:size].ljust(size, b"\0")
                places.append((slot, end))
            end += size
            if len(moved) >= MOVED_AT_ONCE or offset + size == end:
                write_moved()
        write_moved()
        self._cut(end)

    def _open_directory(self, folder: Folder, shape: DirectoryShape) -> None:
        """Every user holds a shared lock on it, so whoever gets an exclusive one is the first."""
        with ExitStack() as files:
            file, found = files.enter_context(_opened(folder, DIRECTORY)), None
            self.is_first = try_lock(file.fileno())
            with suppress(ValueError):
                found = Directory(GuardedMap(file.fileno(), 0))
            if found is not None and not found.is_sound:
                found = None
            if found is None or (self.is_first and (found.slots, found.buckets) != shape):
                files.close()
                file = files.enter_context(_opened(folder, draft := f"{DIRECTORY}.new"))
                file.truncate(0)
                _allocate(file, directory_size(*shape))
                former, found = found, Directory(GuardedMap(file.fileno(), 0), *shape)
                if former is not None:
                    found.take_over(former)
                    former.retire()
                here = folder.descriptor
                os.replace(draft, DIRECTORY, src_dir_fd=here, dst_dir_fd=here)
            fcntl.flock(file, fcntl.LOCK_SH)
            for name in folder.names():
                if name.endswith(FORMER_FILES):
                    folder.remove(name)
            self.directory, self._directory_file = found, file
            files.pop_all()


def _opened(folder: Folder, name: str) -> IO[bytes]:
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    return os.fdopen(os.open(name, flags, 0o666, dir_fd=folder.descriptor), "r+b", buffering=0)


def _allocate(file: IO[bytes], size: int) -> None:
    """A full disk would fail the first write to a hole, which is made through a map."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        file.write(bytes(size))
