"""Keeps up with an index's commits."""

import mmap
import os
import sys
import time
import warnings
from pathlib import Path

from searchnode.errors import IndexWarning, NoIndexError
from searchnode.index.catalog import CATALOG
from searchnode.index.snapshot import Host, Snapshot
from searchnode.native.store.streams import File
from searchnode.store.commits import commits_inode, watch_commits
from searchnode.store.folder import leads_to


class IndexFollower:
    def __init__(self, directory: Path, host: Host | None = None) -> None:
        self._host = host or Host()
        self._directory = directory
        self._inode: int | None = None
        self._lost_commits = False
        self._coming: int | None = None  # the token of a commit that is open already
        # When it last found another file to watch, as it does after a swap of folders.
        self.switched_at = 0.0
        self._load()

    def is_behind(self) -> bool:
        """After a commit, or once a damaged file was replaced by another."""
        if self._coming == _last_commit(self.commits):
            self.commit_seen = self._coming
        return (
            self.has_news()
            or catalog_stamp(self._directory) != self._stamp
            or (self._lost_commits and watch_commits(self._directory) is not None)
            or self._host.wants_anew(self.snapshot)
            or any(each.file.fault and _is_replaced(each.file) for each in self.snapshot.segments)
        )

    def has_news(self) -> bool:
        """Whether a commit has been announced that it may not have."""
        return _last_commit(self.commits) != self.commit_seen

    def open_ahead(self, token: bytes) -> None:
        """Opens a commit that is on disk, and that is to be announced with this token."""
        self._load()
        self._coming = int.from_bytes(token, sys.byteorder)

    def was_swapped(self) -> bool:
        """Whether commits are now announced in a file that it does not watch."""
        return commits_inode(self._directory) != self._inode

    def catch_up(self) -> bool:
        """Whether `snapshot` changed. While an index is being rebuilt, the old one stays."""
        if not self.is_behind():
            return False
        try:
            self._load()
        except NoIndexError:
            self._host.note_missing()
            return False
        return True

    def _load(self) -> None:
        # Noted before the catalog is read, so that a commit in between is not missed.
        stamp = catalog_stamp(self._directory)
        commits, inode = watch_commits(self._directory) or (None, None)
        seen = _last_commit(commits)
        self.snapshot = Snapshot.open(self._directory, self._host)
        self.commits, self.commit_seen, self._stamp = commits, seen, stamp
        # As while `cp` has cut it. Until it is back, every search must look at the catalog.
        self._lost_commits = commits is None and (self._lost_commits or self._inode is not None)
        if inode != self._inode:
            self._inode, self.switched_at = inode, time.monotonic()
        for mismatch in self.snapshot.catalog.mismatches(self._directory):
            warnings.warn(mismatch.message, IndexWarning, stacklevel=1)


def catalog_stamp(directory: Path) -> tuple[int, int, int] | None:
    """It changes with every commit."""
    try:
        status = os.stat(f"{directory}/{CATALOG}")  # noqa: PTH116
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_size


def _is_replaced(file: File) -> bool:
    return file.path.exists() and not leads_to(file.path, file.descriptor)


def _last_commit(commits: mmap.mmap | None) -> int:
    return 0 if commits is None else int.from_bytes(commits[:], sys.byteorder)
