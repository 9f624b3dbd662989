"""Evicts an index's own files from the page cache. Linux only."""

import ctypes
import mmap
import os
from pathlib import Path

_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


def evict(*folders: Path) -> None:
    patterns = ("*.segment", "*.projections")
    paths = {str(p.resolve()) for f in folders for pattern in patterns for p in f.glob(pattern)}
    # The kernel keeps whatever a process has mapped in, so this one lets go first.
    for line in Path("/proc/self/maps").read_text().splitlines():
        addresses, *_, path = line.split(maxsplit=5)
        if path in paths:
            start, end = (int(address, 16) for address in addresses.split("-"))
            _madvise(start, end - start, mmap.MADV_DONTNEED)
    for path in paths:
        with Path(path).open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
