"""Checks and copies an index, also a live one, and leaves the page cache as it is."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from searchnode.errors import DamagedIndexError, IndexBusyError, SettingError
from searchnode.index.catalog import (
    CATALOG,
    Catalog,
    SegmentInfo,
    find_catalog,
    open_latest,
    write_catalog,
)
from searchnode.index.writing.segment_file import hash_parts
from searchnode.store.commits import COMMITS
from searchnode.store.failures import storage_error
from searchnode.store.folder import Folder
from searchnode.store.locking import LockedFolder
from searchnode.store.page_cache import evict, read_parts

# A copy leaves the page cache after so many bytes.
SYNC_EVERY = 32 << 20

OnRead = Callable[[int], object]
OpenSegments = list[tuple[SegmentInfo, IO[bytes] | None]]


def check(directory: Path, on_read: OnRead = lambda size: None) -> tuple[Catalog, list[str]]:
    """Verifies every byte of the latest commit. Returns it, and a sentence for each fault."""
    with _opened(directory) as (catalog, segments):
        faults = (
            _fault(directory, info, file, lambda part: on_read(len(part)))
            for info, file in segments
        )
        return catalog, list(filter(None, faults))


def backup(directory: Path, destination: Path, on_read: OnRead = lambda size: None) -> Catalog:
    """Copies the latest commit, and verifies it on the way. A failure leaves nothing behind."""
    with _opened(directory) as (catalog, segments), _empty_folder(destination) as folder:
        try:
            for info, file in segments:
                _copy(directory, folder, info, file, on_read)
            write_catalog(folder, catalog)
            folder.announce_commit()
        except BaseException as error:
            failure = storage_error(destination, error)
            with suppress(OSError):
                for name in (CATALOG, *folder.created):
                    folder.remove(name)
                folder.remove_if_unused()
            raise failure from None
    return catalog


def _empty_folder(path: Path) -> LockedFolder:
    with suppress(IndexBusyError, NotADirectoryError):
        if _is_empty(path):
            folder = LockedFolder.acquire(path, wait=0)
            if folder.names() == {COMMITS}:
                return folder
            folder.close()
    raise SettingError(f"{path} is in the way. Name a new or empty directory.")


def _is_empty(path: Path) -> bool:
    try:
        return not any(path.iterdir())
    except FileNotFoundError:
        return True


def _copy(
    directory: Path, to: LockedFolder, info: SegmentInfo, file: IO[bytes] | None, on_read: OnRead
) -> None:
    def sync() -> None:
        copy.flush()
        os.fsync(copy.fileno())
        evict(copy.fileno())

    def write(part: bytes) -> None:
        on_read(copy.write(part))
        if copy.tell() % SYNC_EVERY < len(part):
            sync()

    with to.create(info.name) as copy:
        if fault := _fault(directory, info, file, write):
            raise DamagedIndexError(fault)
        sync()


@contextmanager
def _opened(directory: Path) -> Iterator[tuple[Catalog, OpenSegments]]:
    """An open file stays readable when a merge removes it. None is a file that is missing."""

    def open_commit(folder: Folder, catalog: Catalog) -> tuple[Catalog, OpenSegments]:
        stack.close()
        segments: OpenSegments = []
        for info in catalog.segments:
            try:
                segments.append((info, stack.enter_context(folder.open(info.name))))
            except FileNotFoundError:
                if not folder.is_in_place() or find_catalog(folder) != catalog:
                    raise DamagedIndexError(f"{directory / info.name} is missing.") from None
                segments.append((info, None))
        return catalog, segments

    with ExitStack() as stack:
        yield open_latest(directory, open_commit)


def _fault(
    directory: Path, info: SegmentInfo, file: IO[bytes] | None, on_part: Callable[[bytes], object]
) -> str | None:
    path = directory / info.name
    if file is None:
        return f"{path} is missing."
    if (size := os.fstat(file.fileno()).st_size) != info.file_size:
        return f"{path} is damaged: it has {size} bytes, not {info.file_size}."
    if hash_parts(read_parts(file, is_direct=True), on_part) != info.file_hash:
        return f"{path} is damaged: it fails its checksum."
    return None
