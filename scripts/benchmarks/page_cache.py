"""An index's files in the page cache, and the reads of their disk. Linux only."""

import ctypes
import mmap
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

_mincore = ctypes.CDLL(None).mincore
_mincore.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p)


def evict(*folders: Path) -> None:
    for path in _files(*folders):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def make_cold(index: Path) -> None:
    """Without projections, the names of hot entries, or anything in the page cache."""
    shutil.rmtree(index / "cache", ignore_errors=True)
    evict(index)


def cached_bytes(index: Path) -> int:
    total = 0
    for path in _files(index, index / "cache"):
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) as pages:
            marks = ctypes.create_string_buffer(-(-len(pages) // mmap.PAGESIZE))
            _mincore(ctypes.addressof(ctypes.c_char.from_buffer(pages)), len(pages), marks)
            total += (len(marks) - marks.raw.count(0)) * mmap.PAGESIZE
    return total


def device_reads(path: Path) -> int:
    """The requests that its block device has completed, for any process."""
    device = path.stat().st_dev
    return int(
        Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()[0]
    )


def _files(*folders: Path) -> Iterator[Path]:
    for folder in folders:
        found = (*folder.glob("*.segment"), *folder.glob("projections"))
        yield from (path for path in found if path.stat().st_size)
