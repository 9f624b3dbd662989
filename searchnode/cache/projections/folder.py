"""The files of a projection cache. All of them can be deleted while no node runs."""

from pathlib import Path

import lmdb
import msgspec

from searchnode.cache.projections.store import (
    SUFFIX,
    Contents,
    ProjectionStore,
    store_path,
)
from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import random_id
from searchnode.native.base.guard import GuardedMap
from searchnode.native.cache.directory import Directory, directory_size
from searchnode.store.folder import sync_directory

# Of release 98d85b7.
FORMER_FILES = ("board", "traces")


class CacheFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        # Every release locks this name, so that they keep each other out.
        self.lock = path / "keeper.lock"
        self.directory = path / "directory"
        # There while the store may be torn by a power cut, or may be what crashed the builder.
        self._unsafe_mark = path / "unsafe"
        self.is_marked_unsafe = False
        self._published_inode = 0

    @classmethod
    def of(cls, index: Path) -> "CacheFolder":
        return cls(index / "cache")

    def has_store(self) -> bool:
        return any(self.path.glob(f"*{SUFFIX}"))

    def mark_unsafe(self) -> None:
        if not self.is_marked_unsafe:
            self._unsafe_mark.touch()
            sync_directory(self.path)
            self.is_marked_unsafe = True

    def write(self, store: ProjectionStore) -> None:
        if store.has_pending:
            self.mark_unsafe()
            store.write()

    def mark_safe(self, store: ProjectionStore) -> None:
        if self.is_marked_unsafe:
            store.sync()
            self._unsafe_mark.unlink(missing_ok=True)
            self.is_marked_unsafe = False

    def recover_store(self) -> tuple[ProjectionStore, Contents]:
        """The last builder's, or a new one."""
        paths = [] if self._unsafe_mark.exists() else list(self.path.glob(f"*{SUFFIX}"))
        self.mark_unsafe()
        if len(paths) == 1:
            try:
                store = ProjectionStore(paths[0])
                return store, store.read_all()
            except (OSError, ValueError, lmdb.Error, msgspec.DecodeError, DamagedIndexError):
                pass
        return self.new_store(), Contents([], [])

    def new_store(self) -> ProjectionStore:
        """It has a new name, so that no worker's cached block or open file is taken for its."""
        self.mark_unsafe()
        for path in self.path.iterdir():
            if path.name in FORMER_FILES or SUFFIX in path.name:
                path.unlink()
        path = store_path(self.path, random_id())
        path.touch()
        return ProjectionStore(path)

    def draft_directory(self, pairs: int) -> Directory:
        with self.directory.with_suffix(".new").open("w+b") as file:
            # Written out, since a full disk kills a process that fills a hole through a map.
            file.write(bytes(directory_size(pairs)))
            file.flush()
            return Directory(GuardedMap(file.fileno(), 0))

    def publish_directory(self) -> None:
        self._published_inode = (draft := self.directory.with_suffix(".new")).stat().st_ino
        draft.replace(self.directory)

    @property
    def was_directory_replaced(self) -> bool:
        """By a copy, which the workers would take for the one that was published."""
        try:
            return self.directory.stat().st_ino != self._published_inode
        except FileNotFoundError:
            return False

    def open_directory(self) -> Directory:
        with self.directory.open("r+b") as file:
            return Directory(GuardedMap(file.fileno(), 0))
