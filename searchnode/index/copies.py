"""Brings a copy of an index up to a later commit. Segments never change, so only new ones move."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import xxhash

from searchnode.errors import DamagedIndexError, SettingError
from searchnode.index.catalog import (
    SEGMENT_NAME,
    UNCHANGED_COPY,
    Catalog,
    SegmentInfo,
    encode_catalog,
    find_catalog,
    write_catalog,
)
from searchnode.index.writing.segment_file import hash_parts
from searchnode.store.commits import COMMITS
from searchnode.store.locking import LockedFolder
from searchnode.store.page_cache import evict, read_parts

UNFINISHED = ".part"
# A copy leaves the page cache after so many bytes.
SYNC_EVERY = 32 << 20

# The bytes of a segment, from an offset on.
Fetch = Callable[[SegmentInfo, int], Iterable[bytes]]


class Copy:
    """It holds the writer's lock. What it has fetched outlasts a break."""

    def __init__(self, directory: Path, wait: float = 0) -> None:
        self.folder = LockedFolder.acquire(directory, wait)
        self.kept: set[str] = set()  # segments of other commits that are not to be removed
        try:
            if UNCHANGED_COPY not in (names := self.folder.names()):
                if names - {COMMITS, "lost+found"}:
                    raise SettingError(
                        f"{directory} is no copy, or has been written to since it was made. "
                        "Name a new or empty directory."
                    )
                self.folder.replace(UNCHANGED_COPY, b"")
            self.catalog = find_catalog(self.folder)
        except BaseException:
            self.folder.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.folder.close()

    def sizes(self) -> dict[str, int]:
        """The bytes that it has of each segment."""
        return {
            whole: os.stat(name, dir_fd=self.folder.descriptor).st_size
            for name in self.folder.names()
            if SEGMENT_NAME.fullmatch(whole := name.removesuffix(UNFINISHED))
        }

    def update(self, catalog: Catalog, fetch: Fetch) -> int:
        """Switches at one instant, once all is there and is checked. Returns the bytes fetched."""
        self._keep_only(catalog.names | (self.catalog.names if self.catalog else set()))
        fetched = self.add_segments(catalog, fetch)
        if catalog != self.catalog:
            write_catalog(self.folder, catalog)
            self.catalog = catalog
            self.folder.announce_commit()
        self._keep_only(catalog.names)
        return fetched

    def drop_damaged(self, catalog: Catalog) -> None:
        """Reads what it has of that commit. An update then fetches those segments again."""
        for info in catalog.segments:
            with suppress(FileNotFoundError), self.folder.open(info.name) as file:
                if hash_parts(read_parts(file, is_direct=True)) != info.file_hash:
                    self.folder.remove(info.name)

    def is_whole(self) -> bool:
        return self.catalog is not None and self.catalog.names <= self.folder.names()

    def add_segments(self, catalog: Catalog, fetch: Fetch) -> int:
        names, sizes, fetched = self.folder.names(), self.sizes(), 0
        for info in catalog.segments:
            start = offset_for(info, sizes)
            if info.name not in names or start < info.file_size:
                self._complete(info, start, fetch(info, start) if start < info.file_size else ())
                fetched += info.file_size - start
        return fetched

    def _complete(self, info: SegmentInfo, start: int, parts: Iterable[bytes]) -> None:
        draft, digest, place = info.name + UNFINISHED, xxhash.xxh3_64(), self.folder.descriptor
        if start:
            with suppress(FileNotFoundError):  # One that was whole has been cut short.
                os.rename(info.name, draft, src_dir_fd=place, dst_dir_fd=place)
        with self.folder.open(draft, "a+b") as file:
            file.truncate(start)
            for part in read_parts(file, is_direct=True) if start else ():
                digest.update(part)
            for part in parts:
                digest.update(part)
                file.write(part)
                if file.tell() % SYNC_EVERY < len(part):
                    _sync(file)
            _sync(file)
        if digest.intdigest() != info.file_hash:
            self.folder.remove(draft)
            raise DamagedIndexError(f"The copy of {info.name} fails its checksum, and is dropped.")
        os.rename(draft, info.name, src_dir_fd=place, dst_dir_fd=place)

    def _keep_only(self, wanted: set[str]) -> None:
        for name in self.sizes().keys() - wanted - self.kept:
            self.folder.remove(name)
            self.folder.remove(name + UNFINISHED)


def offset_for(info: SegmentInfo, sizes: dict[str, int]) -> int:
    """From where a copy that has these sizes needs the segment."""
    size = sizes.get(info.name, 0)
    return size if size <= info.file_size else 0


def hash_of(catalog: Catalog | None) -> str:
    return "" if catalog is None else xxhash.xxh3_128_hexdigest(encode_catalog(catalog))


def _sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())
    evict(file.fileno())
