"""Keeps up with an index's commits."""

import mmap
import sys
import time
import warnings
from pathlib import Path

from searchnode.errors import IndexWarning, NoIndexError
from searchnode.index.catalog import CATALOG
from searchnode.index.collection import Collection
from searchnode.index.snapshot import Snapshot
from searchnode.store.commits import watch_commits


class IndexFollower:
    def __init__(self, directory: Path, collection: Collection | None = None) -> None:
        self._collection = collection
        self._directory = directory
        self._catalog_path = directory / CATALOG
        self._inode: int | None = None
        # When it last found another file to watch, as it does after a swap of folders.
        self.switched_at = 0.0
        self._load()

    def catch_up(self) -> bool:
        """Whether `snapshot` changed. While an index is being rebuilt, the old one stays."""
        if _last_commit(self.commits) == self.commit_seen and self._catalog_stamp() == self._stamp:
            return False
        try:
            self._load()
        except NoIndexError:
            return False
        return True

    def _load(self) -> None:
        # Noted before the catalog is read, so that a commit in between is not missed.
        stamp = self._catalog_stamp()
        commits, inode = watch_commits(self._directory) or (None, None)
        seen = _last_commit(commits)
        self.snapshot = Snapshot.open(self._directory, self._collection)
        self.commits, self.commit_seen, self._stamp = commits, seen, stamp
        if inode != self._inode:
            self._inode, self.switched_at = inode, time.monotonic()
        for mismatch in self.snapshot.catalog.mismatches(self._directory):
            warnings.warn(mismatch.message, IndexWarning, stacklevel=1)

    def _catalog_stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self._catalog_path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_ctime_ns, status.st_size


def _last_commit(commits: mmap.mmap | None) -> int:
    return 0 if commits is None else int.from_bytes(commits[:], sys.byteorder)
