"""Keeps the names of the block cache's entries beside the index, and loads them at a start.

The file has a hash of the rest, the size of the names, the names, and the texts of terms. Names
only say what to read, so a file that is lost, damaged or outdated costs nothing but the warmth.
"""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import xxhash

from searchnode.errors import DamagedIndexError
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.counters import Counters
from searchnode.native.cache.warming import NAME_SIZE, Loader, names_in
from searchnode.native.store.block_cache import BlockCache, CachedReader
from searchnode.store.folder import Folder
from searchnode.store.locking import try_lock
from searchnode.store.page_cache import evict

HOT = "hot"
LAYOUT = 1  # It seeds the hash.
NAMES_AT_ONCE = 32
# The names are saved when the node closes and once in so many seconds, after so many misses.
SAVE_EVERY, MIN_MISSES = 60.0, 64
# A smaller index is read in no time.
SMALLEST_INDEX = 4 << 20


class Warming(Protocol):
    """Whose turn it is to load an index's entries, and whether that is over."""

    @property
    def is_warm(self) -> bool: ...

    def begin_warming(self) -> bool: ...

    def end_warming(self) -> None: ...


class Warmth:
    """Of the workers that share a block cache, one loads it, and any may save it."""

    def __init__(
        self, folder: Path, blocks: BlockCache, warming: Warming, counters: Counters
    ) -> None:
        self._folder, self._blocks, self._counters = folder, blocks, counters
        self.warming = warming
        self._names, self._is_loading = memoryview(b""), False
        self._loader: Loader | None = None
        self._next_save, self._misses_saved = time.monotonic() + SAVE_EVERY, 0

    def follow(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        if not self.warming.is_warm and self.warming.begin_warming():
            self._is_loading = True
            if not (self._folder / HOT).exists():
                self.stop_loading()

    def is_due(self) -> bool:
        return self._is_loading or (time.monotonic() > self._next_save and self._has_changed())

    def work(self) -> None:
        if not self._is_loading:
            return self.save()
        with suppress(OSError, ValueError, DamagedIndexError, MemoryError):
            loader = self._loader = self._loader or self._open()
            at_once = NAMES_AT_ONCE * NAME_SIZE
            some, self._names = self._names[:at_once], self._names[at_once:]
            if some and loader.load(bytes(some)):
                return None
        return self.stop_loading()

    def stop_loading(self) -> None:
        if self._is_loading:
            self._is_loading, self._names, self._loader = False, memoryview(b""), None
            self.warming.end_warming()

    def save(self) -> None:
        """Not while it is loading, since the cache then holds less than the file names."""
        self._next_save = time.monotonic() + SAVE_EVERY
        if not self._has_changed():
            return
        self._misses_saved, snapshot = self._counters.block_misses, self._snapshot
        if (found := names_in(self._blocks, [each.lexicon for each in snapshot.segments])) is None:
            return
        parts, digest = (len(found[0]).to_bytes(8), *found), xxhash.xxh3_64(seed=LAYOUT)
        for part in parts:
            digest.update(part)
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            with Folder(self._folder) as folder, folder.open(draft := f"{HOT}.new", "ab") as file:
                if not try_lock(file.fileno()):
                    return  # Another worker is saving the same.
                file.truncate(0)
                file.writelines((digest.digest(), *parts))
                file.flush()
                evict(file.fileno())
                os.replace(draft, HOT, src_dir_fd=folder.descriptor, dst_dir_fd=folder.descriptor)

    def _has_changed(self) -> bool:
        size = self._snapshot.catalog.file_bytes
        return (
            self.warming.is_warm
            and self._counters.block_misses >= self._misses_saved + MIN_MISSES
            and (size >= SMALLEST_INDEX or self._snapshot.is_direct)
        )

    def _open(self) -> Loader:
        """Of the file of a node with far more memory, only the start would fit."""
        snapshot = self._snapshot
        with (self._folder / HOT).open("rb") as file:
            stated, digest = file.read(8), xxhash.xxh3_64(seed=LAYOUT)
            while part := file.read(1 << 16):
                digest.update(part)
            if digest.digest() != stated:
                raise ValueError("The names are damaged.")
            file.seek(8)
            size = int.from_bytes(file.read(8))
            self._names = memoryview(file.read(min(size, self._blocks.capacity // 64 & -NAME_SIZE)))
            file.seek(16 + size)
            texts = file.read()
            evict(file.fileno())
        streams = [stream for each in snapshot.segments for stream in each.streams.values()]
        lexicons = [each.lexicon for each in snapshot.segments]
        return Loader(CachedReader(self._blocks, snapshot.is_direct), lexicons, streams, texts)
