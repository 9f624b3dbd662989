"""Tells readers of a commit through eight bytes of shared memory, so that asking costs nothing.

The same file is the writer's lock. It is only a hint: readers also look at the catalog itself
several times a second.
"""

import fcntl
import mmap
import os
import time
from pathlib import Path

from searchnode.errors import IndexBusyError

COMMITS = "commits"
SIZE = 8


def watch_commits(directory: Path) -> mmap.mmap | None:
    """Bytes that change with every commit, unless the index was copied without them."""
    try:
        with (directory / COMMITS).open("rb") as file:
            return mmap.mmap(file.fileno(), SIZE, access=mmap.ACCESS_READ)
    except (OSError, ValueError):
        return None


class WriterLock:
    """Held from construction to `release`, or to the death of the process."""

    def __init__(self, directory: Path, wait: float) -> None:
        descriptor = os.open(directory / COMMITS, os.O_RDWR | os.O_CREAT, 0o666)
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        deadline = time.monotonic() + wait
        while not try_lock(descriptor):
            if time.monotonic() >= deadline:
                self._file.close()
                raise IndexBusyError(f"Another writer has {directory} open. Try again after it.")
            time.sleep(0.01)
        self._file.truncate(SIZE)

    def announce_commit(self) -> None:
        os.pwrite(self._file.fileno(), os.urandom(SIZE), 0)

    def release(self) -> None:
        self._file.close()


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
