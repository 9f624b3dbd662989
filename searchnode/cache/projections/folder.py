"""The files of a projection cache. All of them can be deleted while no node runs."""

import mmap
from pathlib import Path

import lmdb
import msgspec

from searchnode.cache.projections.store import (
    SUFFIX,
    Contents,
    ProjectionStore,
    open_store,
    store_path,
)
from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import random_id
from searchnode.native.cache.directory import Board, board_size
from searchnode.native.cache.trace_file import TraceFile, empty_file
from searchnode.store.folder import sync_directory


class CacheFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = path / "keeper.lock"
        self.board = path / "board"
        self.traces = path / "traces"
        # There while the store may be torn by a power cut, or may be what crashed the keeper.
        self._unsafe_mark = path / "unsafe"
        self.is_marked_unsafe = False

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

    def mark_safe(self, store: ProjectionStore) -> None:
        if self.is_marked_unsafe:
            store.sync()
            self._unsafe_mark.unlink(missing_ok=True)
            self.is_marked_unsafe = False

    def recover_store(self) -> tuple[ProjectionStore, Contents]:
        """The last keeper's, or a new one."""
        paths = [] if self._unsafe_mark.exists() else list(self.path.glob(f"*{SUFFIX}"))
        self.mark_unsafe()
        if len(paths) == 1:
            try:
                store = open_store(paths[0])
                return store, store.read_all()
            except (OSError, ValueError, lmdb.Error, msgspec.DecodeError, DamagedIndexError):
                pass
        return self.new_store(), Contents([], [], 1)

    def new_store(self) -> ProjectionStore:
        """It has a new name, so that no worker's cached block or open file is taken for its."""
        for path in self.path.glob(f"*{SUFFIX}*"):
            path.unlink()
        self.traces.unlink(missing_ok=True)
        path = store_path(self.path, random_id())
        path.touch()
        return open_store(path)

    def draft_board(self, slots: int, rosters: bytes) -> Board:
        with self.board.with_suffix(".new").open("w+b") as file:
            # Written out, since a full disk kills a process that fills a hole through a map.
            file.write(bytes(board_size(slots) + len(rosters)))
            file.flush()
            return Board(mmap.mmap(file.fileno(), 0), rosters)

    def put_up_board(self) -> None:
        self.board.with_suffix(".new").replace(self.board)

    def open_board(self) -> Board:
        with self.board.open("r+b") as file:
            return Board(mmap.mmap(file.fileno(), 0))

    def start_traces(self, steps: int) -> None:
        with self.traces.open("xb") as file:
            file.write(empty_file(steps))

    def open_traces(self) -> TraceFile | None:
        try:
            with self.traces.open("r+b") as file:
                return TraceFile(file.fileno())
        except (FileNotFoundError, ValueError):
            return None
