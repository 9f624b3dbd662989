"""Checks and copies an index, also a live one, as plain bytes that LMDB never sees."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from searchnode.errors import DamagedIndexError, SettingError
from searchnode.index.catalog import Catalog, SegmentInfo, read_catalog, segment_path, write_catalog
from searchnode.index.commits import COMMITS, SIZE
from searchnode.index.segment_file import hash_file
from searchnode.index.storage import storage_error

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
    was_there = destination.exists()
    if was_there and (not destination.is_dir() or any(destination.iterdir())):
        raise SettingError(f"{destination} is in the way. Name a new or empty directory.")
    with _opened(directory) as (catalog, segments):
        destination.mkdir(parents=True, exist_ok=True)
        try:
            for info, file in segments:
                _copy(directory, destination, info, file, on_read)
            (destination / COMMITS).write_bytes(bytes(SIZE))
            write_catalog(destination, catalog)
        except BaseException as error:
            failure = storage_error(destination, error)
            shutil.rmtree(destination, ignore_errors=True)
            if was_there:
                destination.mkdir(exist_ok=True)
            raise failure from None
    return catalog


def _copy(
    directory: Path, destination: Path, info: SegmentInfo, file: IO[bytes] | None, on_read: OnRead
) -> None:
    with segment_path(destination, info.id).open("wb") as copy:
        if fault := _fault(directory, info, file, lambda part: on_read(copy.write(part))):
            raise DamagedIndexError(fault)
        copy.flush()
        os.fsync(copy.fileno())


@contextmanager
def _opened(directory: Path) -> Iterator[tuple[Catalog, OpenSegments]]:
    """An open file stays readable when a merge removes it. None is a file that is missing."""
    while True:
        catalog = read_catalog(directory)
        with ExitStack() as stack:
            segments: OpenSegments = []
            for info in catalog.segments:
                try:
                    file = stack.enter_context(segment_path(directory, info.id).open("rb"))
                    segments.append((info, file))
                except FileNotFoundError:
                    segments.append((info, None))
            if all(file for _, file in segments) or read_catalog(directory) == catalog:
                yield catalog, segments
                return


def _fault(
    directory: Path, info: SegmentInfo, file: IO[bytes] | None, on_part: Callable[[bytes], object]
) -> str | None:
    path = segment_path(directory, info.id)
    if file is None:
        return f"{path} is missing."
    if (size := os.fstat(file.fileno()).st_size) != info.file_size:
        return f"{path} is damaged: it has {size} bytes, not {info.file_size}."
    if hash_file(file, on_part) != info.file_hash:
        return f"{path} is damaged: it fails its checksum."
    return None
