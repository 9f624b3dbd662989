"""The commits that an integrator's workers search. A write is answered once they have it."""

import fcntl
import mmap
from array import array
from collections.abc import Sequence
from pathlib import Path

MAX_SHARDS = 512


class SearchedCommits:
    """In shared memory: the number of the build, and then each shard's generation. None falls."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("a+b")
        self._file.truncate(size := 8 * (1 + MAX_SHARDS))
        self._memory = mmap.mmap(self._file.fileno(), size)

    def read(self, shards: int) -> bytes:
        return self._memory[: 8 * (1 + shards)]

    def raise_to(self, build: int, generations: Sequence[int]) -> None:
        fcntl.flock(self._file, fcntl.LOCK_EX)
        try:
            known_build, *known = unpacked(self.read(len(generations)))
            if known_build == build:
                generations = list(map(max, known, generations))
            if known_build <= build:
                self._memory[8 : 8 * (1 + len(known))] = array("Q", generations).tobytes()
                self._memory[:8] = array("Q", [build]).tobytes()
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self._file.close()


def unpacked(numbers: bytes) -> list[int]:
    return array("Q", numbers).tolist()
