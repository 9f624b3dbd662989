"""Measures the disk that an index lies on, by reading its largest segment at random."""

import mmap
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from searchnode.base.disks import Disk
from searchnode.errors import SettingError
from searchnode.index.catalog import read_catalog
from searchnode.store.page_cache import open_direct

SMALL, LARGE = 8 << 10, 64 << 10
THREADS, SECONDS = 16, 0.5


def measure_disk(directory: Path) -> Disk:
    """What threads can get of it. A very fast disk can do more."""
    largest = max(read_catalog(directory).segments, key=lambda each: each.file_size, default=None)
    if largest is None:
        raise SettingError(f"{directory} is empty, and there is nothing to size.")
    with (directory / largest.name).open("rb") as file:
        if (descriptor := open_direct(file)) < 0:
            raise SettingError("This file system cannot be measured. Name a disk with --disk.")

    def reads_a_second(size: int) -> float:
        with mmap.mmap(-1, size) as aligned:
            count, started, places = 0, time.perf_counter(), max(largest.file_size // size, 1)
            while (took := time.perf_counter() - started) < SECONDS:
                os.preadv(descriptor, [aligned], size * random.randrange(places))
                count += 1
        return count / took

    try:
        with ThreadPoolExecutor(THREADS) as threads:
            small, large = (sum(threads.map(reads_a_second, [s] * THREADS)) for s in (SMALL, LARGE))
        return Disk(max(small, large), large * LARGE / 1e6, 1000 / reads_a_second(SMALL))
    finally:
        os.close(descriptor)
