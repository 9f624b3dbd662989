"""The writer's lock."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from searchnode.base.forking import NO_FORK, watch_forks
from searchnode.errors import IndexBusyError, IndexMovedError, SettingError
from searchnode.store import commits
from searchnode.store.commits import COMMITS
from searchnode.store.folder import Folder, sync_directory


class LockedFolder(Folder):
    """Locked from `acquire` to `close`, or to the death of the process. A child inherits no lock.

    The lock is on the directory itself, which nobody can unlink while it holds a file. `commits`
    is locked as well, since that is what NFS passes on to other machines, and what the first
    release locks.
    """

    def __init__(self, path: Path) -> None:
        self.is_new = False  # Whether `acquire` made it.
        self.is_inherited = False
        self.created: set[str] = set()
        self._commits: IO[bytes] | None = None
        super().__init__(path)
        watch_forks(self)

    @classmethod
    def acquire(cls, path: Path, wait: float, creates: bool = True) -> Self:
        """Locks the folder that is at `path` when its turn comes."""
        deadline, is_new = time.monotonic() + wait, False
        while True:
            try:
                is_new |= creates and _make_folder(path)
                if folder := cls._try(path):
                    folder.is_new = is_new
                    return folder
            except NotADirectoryError:
                raise SettingError(
                    f"{path} is a file, or lies within one; an index is a directory."
                ) from None
            except FileNotFoundError:  # A writer that gave up may just have removed it.
                if not creates or time.monotonic() >= deadline:
                    raise
            if time.monotonic() >= deadline:
                raise IndexBusyError(f"Another writer has {path} open. Try again after it.")
            time.sleep(0.01)

    def create(self, name: str) -> IO[bytes]:
        file = self.open(name, "x+b")
        self.created.add(name)
        return file

    def take(self, name: str, source: Folder) -> None:
        """Moves a file here, as one of those that were created."""
        os.rename(name, name, src_dir_fd=source.descriptor, dst_dir_fd=self.descriptor)
        self.created.add(name)

    def require_in_place(self, outcome: str = "Nothing was changed.") -> None:
        if not self.is_in_place():
            raise IndexMovedError(f"{self.path} was moved or replaced during the write. {outcome}")

    def announce_commit(self, token: bytes | None = None) -> None:
        """If somebody has replaced the file, some readers watch the old one and some the new."""
        assert self._commits is not None
        commits.announce_commit(self._commits, token)
        with suppress(OSError), self.open(COMMITS, "r+b") as file:
            if not os.path.sameopenfile(file.fileno(), self._commits.fileno()):
                commits.announce_commit(file)

    def remove_if_unused(self) -> None:
        """Undoes `acquire`, for a first write that came to nothing."""
        self.remove(COMMITS)
        if self.is_new and self.is_in_place():
            with suppress(OSError):
                self._place.rmdir()

    def close(self) -> None:
        with NO_FORK:
            if self._commits is not None and not self.is_inherited:
                # A child that native code forked still has the descriptors.
                fcntl.flock(self._commits, fcntl.LOCK_UN)
                fcntl.flock(self.descriptor, fcntl.LOCK_UN)
            file, self._commits = self._commits, None
            if file is not None:
                file.close()
            super().close()

    def after_fork(self) -> None:
        self.is_inherited = True
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "descriptor"):
            self.close()

    @classmethod
    def _try(cls, path: Path) -> Self | None:
        with NO_FORK:
            folder = cls(path)
            try:
                if folder._lock():
                    return folder
            except BaseException:
                folder.close()
                raise
            folder.close()
            return None

    def _lock(self) -> bool:
        if not try_lock(self.descriptor):
            return False
        # Opened a second time, since a write in append mode ignores its offset.
        self.open(COMMITS, "ab").close()
        self._commits = self.open(COMMITS, "r+b")
        if not try_lock(self._commits.fileno()):
            return False
        self._commits.truncate(commits.SIZE)
        return self.is_in_place()


@contextmanager
def scratch_folder(path: Path) -> Iterator[LockedFolder]:
    """Empty at first, and gone afterwards. Its parent must exist."""
    with Folder(path.parent) as parent:
        remove_if_unlocked(parent, path.name)
        with LockedFolder.acquire(path, wait=1) as folder:
            try:
                yield folder
            finally:
                shutil.rmtree(path.name, ignore_errors=True, dir_fd=parent.descriptor)


def remove_if_unlocked(parent: Folder, name: str) -> None:
    with suppress(OSError), Folder(Path(name), parent) as folder:
        if try_lock(folder.descriptor):
            shutil.rmtree(name, dir_fd=parent.descriptor)


def is_locked(path: Path) -> bool:
    with suppress(OSError), Folder(path) as folder:
        try:
            fcntl.flock(folder.descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _make_folder(path: Path) -> bool:
    """Whether nothing had the name. It only tries, since a look beforehand could be outdated."""
    try:
        path.mkdir(parents=True)
    except FileExistsError:
        return False
    sync_directory(path.absolute().parent)
    return True


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
