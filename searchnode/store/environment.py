"""What the writers of segments and of projections both need of LMDB."""

import os
from pathlib import Path

import lmdb
import xxhash

TRAILER = 64
PADDING = bytes(TRAILER - 8)


def with_checksum(value: bytes, seed: int) -> bytes:
    """As a page of format 1 is stored, and a block of a projection."""
    return b"".join((value, PADDING, xxhash.xxh3_64_digest(value, seed)))


def has_valid_checksum(value: bytes, seed: int) -> bool:
    return len(value) > TRAILER and xxhash.xxh3_64_digest(value[:-TRAILER], seed) == value[-8:]


def is_cut_short(environment: lmdb.Environment, path: Path) -> bool:
    """LMDB opens such a file, and the first read past its end kills the process."""
    return path.stat().st_size < whole_size(environment)


def make_whole(environment: lmdb.Environment, path: Path) -> None:
    """For a writer. LMDB never writes a page that one transaction both took and freed, so a sound
    file may end early, and look cut short."""
    if is_cut_short(environment, path):
        os.truncate(path, whole_size(environment))


def whole_size(environment: lmdb.Environment) -> int:
    size: int = (environment.info()["last_pgno"] + 1) * environment.stat()["psize"]
    return size
