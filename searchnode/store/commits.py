"""Tells readers of a commit through eight bytes of shared memory, so that asking costs nothing.

It is only a hint: readers also look at the catalog itself several times a second.
"""

import mmap
import os
from pathlib import Path
from typing import IO

from searchnode.native.base.guard import GuardedMap

COMMITS = "commits"
SIZE = 8


def watch_commits(directory: Path) -> tuple[mmap.mmap, int] | None:
    """Bytes that change with every commit, and their inode; None for a copy without them."""
    try:
        with (directory / COMMITS).open("rb") as file:
            inode = os.fstat(file.fileno()).st_ino
            return GuardedMap(file.fileno(), SIZE, access=mmap.ACCESS_READ), inode
    except (OSError, ValueError):
        return None


def commits_inode(directory: Path) -> int | None:
    try:
        return (directory / COMMITS).stat().st_ino
    except OSError:
        return None


def new_token() -> bytes:
    return os.urandom(SIZE)


def announce_commit(commits: IO[bytes], token: bytes | None = None) -> None:
    os.pwrite(commits.fileno(), token or new_token(), 0)
