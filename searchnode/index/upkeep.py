"""Checks and copies an index, also a live one, and leaves the page cache as it is."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import xxhash

from searchnode.errors import DamagedIndexError, IndexBusyError, SettingError
from searchnode.index.catalog import (
    UNCHANGED_COPY,
    Catalog,
    SegmentInfo,
    encode_catalog,
    find_catalog,
    open_latest,
)
from searchnode.index.copies import Copy, offset_for
from searchnode.index.writing.segment_file import hash_parts
from searchnode.store.commits import COMMITS
from searchnode.store.failures import storage_error
from searchnode.store.folder import Folder
from searchnode.store.page_cache import read_parts

HEAD_SIZE = 8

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
    with _opened(directory) as (catalog, segments), _new_copy(destination) as copy:
        try:
            copy.update(catalog, partial(_read, directory, segments, on_read))
        except BaseException as error:
            failure = storage_error(destination, error)
            with suppress(OSError):
                for name in copy.folder.names() - {COMMITS}:
                    copy.folder.remove(name)
                copy.folder.remove_if_unused()
            raise failure from None
    return catalog


def update_backup(
    directory: Path, destination: Path, on_read: OnRead = lambda size: None
) -> tuple[Catalog, int]:
    """Returns the bytes that it copied too. After a failure the backup has its former commit."""
    with _opened(directory) as (catalog, segments), Copy(destination) as copy:
        if copy.catalog is not None and copy.catalog.index_id != catalog.index_id:
            raise SettingError(f"{destination} is a backup of another index.")
        if copy.catalog is not None and copy.catalog.generation > catalog.generation:
            raise SettingError(
                f"{destination} has later commits than {directory}, and would lose them."
            )
        try:
            copy.drop_damaged(catalog)
            return catalog, copy.update(catalog, partial(_read, directory, segments, on_read))
        except OSError as error:
            raise storage_error(destination, error) from None


def read_segment(folder: Folder, info: SegmentInfo, start: int) -> Iterator[bytes]:
    with folder.open(info.name) as file:
        yield from _read(folder.path, [(info, file)], lambda size: None, info, start)


def news_for(directory: Path, sizes: dict[str, int]) -> Iterator[bytes]:
    """The latest catalog behind its size, and then all that a copy with these sizes lacks of it."""
    with _opened(directory) as (catalog, segments):
        content = encode_catalog(catalog)
        yield len(content).to_bytes(HEAD_SIZE) + content
        for info in catalog.segments:
            if (start := offset_for(info, sizes)) < info.file_size:
                yield from _read(directory, segments, lambda size: None, info, start)


def _new_copy(path: Path) -> Copy:
    with suppress(IndexBusyError, NotADirectoryError):
        if not path.exists() or not any(path.iterdir()):
            return Copy(path)
    hint = " --update brings that backup up to date." * (path / UNCHANGED_COPY).is_file()
    raise SettingError(f"{path} is in the way. Name a new or empty directory.{hint}")


def _read(
    directory: Path, segments: OpenSegments, on_read: OnRead, info: SegmentInfo, start: int
) -> Iterator[bytes]:
    file = next(file for each, file in segments if each.id == info.id)
    if fault := _fault_in_size(directory, info, file):
        raise DamagedIndexError(fault)
    assert file is not None
    digest = xxhash.xxh3_64()
    for part in read_parts(file, True, start):
        digest.update(part)
        on_read(len(part))
        yield part
    if not start and digest.intdigest() != info.file_hash:
        raise DamagedIndexError(f"{directory / info.name} is damaged: it fails its checksum.")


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
    if (fault := _fault_in_size(directory, info, file)) or file is None:
        return fault
    if hash_parts(read_parts(file, is_direct=True), on_part) != info.file_hash:
        return f"{directory / info.name} is damaged: it fails its checksum."
    return None


def _fault_in_size(directory: Path, info: SegmentInfo, file: IO[bytes] | None) -> str | None:
    if file is None:
        return f"{directory / info.name} is missing."
    if (size := os.fstat(file.fileno()).st_size) != info.file_size:
        return f"{directory / info.name} is damaged: it has {size} bytes, not {info.file_size}."
    return None
