"""Keeps files out of the system's page cache, where they would take the room of others."""

import mmap
import os
from collections.abc import Iterator
from typing import IO

from searchnode.store.folder import path_of

PART_SIZE = 1 << 20


def open_direct(file: IO[bytes]) -> int:
    """A second descriptor, for direct I/O; or -1, if the file system has none."""
    try:
        descriptor = os.open(path_of(file), os.O_RDONLY | os.O_DIRECT)
    except (AttributeError, OSError):
        return -1
    return descriptor


def evict(descriptor: int, offset: int = 0, size: int = 0) -> None:
    """Only pages that are on the disk go. A size of 0 is the rest of the file."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)


def read_parts(file: IO[bytes], is_direct: bool, start: int = 0) -> Iterator[bytes]:
    """With `is_direct`, it leaves the page cache as it is, where the file system allows."""
    direct, offset = open_direct(file) if is_direct else -1, start - start % PART_SIZE
    try:
        with mmap.mmap(-1, PART_SIZE) as aligned:
            while size := os.preadv(file.fileno() if direct < 0 else direct, [aligned], offset):
                if is_direct and direct < 0:
                    evict(file.fileno(), offset, size)
                yield aligned[max(start - offset, 0) : size]
                offset += size
                if size % mmap.PAGESIZE:  # The end. Direct I/O would refuse to read on from there.
                    return
    finally:
        if direct >= 0:
            os.close(direct)
