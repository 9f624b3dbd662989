"""Adds, replaces and deletes documents, all or nothing."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn, Self

import msgspec
from msgspec.structs import replace

from searchnode.errors import ClosedError, DocumentError, SettingError, StorageError
from searchnode.index.builder import SegmentBuilder
from searchnode.index.catalog import (
    CATALOG,
    SEGMENT_FILES,
    Catalog,
    SegmentInfo,
    find_catalog,
    random_id,
    segment_path,
    sync_directory,
    write_catalog,
)
from searchnode.index.commits import COMMITS, WriterLock
from searchnode.index.deletions import EditedSegment
from searchnode.index.documents import document_json, id_key, key_of, parse_document
from searchnode.index.imported import write_imported
from searchnode.index.merge import first_dictionary, merge, next_merge
from searchnode.index.schema import Schema
from searchnode.index.storage import storage_error
from searchnode.native.lexicon import LexiconWriter
from searchnode.sizes import Size

DEFAULT_MEMORY = "1GB"
# The kernel numbers documents in 31 bits, and needs a few of the numbers for itself.
MOST_DOCUMENTS = 2_000_000_000


def checked_memory(memory: str | int) -> int:
    if not (size := Size.parse(memory, "memory").fixed):
        raise SettingError(f"memory is {memory!r}; give a size such as {DEFAULT_MEMORY}.")
    return size


class IndexWriter:
    """The one writer of an index, which it creates if need be. For one thread at a time.

    As a context manager it commits on a clean exit, and otherwise changes nothing.

    `memory` bounds the postings that wait to be written; with two or more `jobs` they are
    inverted on a second thread. `wait` is how many seconds to wait for another writer. The other
    options are those of `Schema`, such as `language`, `keywords`, `weights` and `k1`: they are
    fixed when the index is created. `id_field` then becomes the default.
    """

    schema: Schema

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        memory: str | int = DEFAULT_MEMORY,
        jobs: int | None = None,
        wait: float = 10,
        **options: Any,
    ) -> None:
        self.directory = Path(directory)
        self.added = 0
        self.replaced = 0
        self._memory = checked_memory(memory)
        self._jobs = jobs or os.cpu_count() or 1
        options = {name: value for name, value in options.items() if value is not None}
        schema = Schema(**options)
        if self.directory.exists() and not self.directory.is_dir():
            raise SettingError(f"{self.directory} is a file; an index is a directory.")

        self._builder: SegmentBuilder | None = None
        self._segments: list[EditedSegment] = []
        self._lock: WriterLock | None = None
        self._made_directory = not self.directory.exists()
        self._catalog: Catalog | None = None
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._lock = WriterLock(self.directory, wait)
            self._open(schema, options)
        except BaseException as error:
            self._fail(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.commit()
        self.close()

    def __contains__(self, document_id: str | int) -> bool:
        key = id_key(document_id)
        is_written = any(edited.find(key) is not None for edited in self._segments)
        return is_written or bool(self._builder and self._builder.has(key))

    @property
    def documents(self) -> int:
        """How many the index would hold after a commit."""
        waiting = self._builder.live_documents if self._builder else 0
        return waiting + sum(edited.info.live_documents for edited in self._segments)

    def free_number(self, start: int) -> int:
        """The first from `start` on that is no document's id. 0 starts after their number."""
        return next(number for number in count(start or self.documents + 1) if number not in self)

    def add(self, document: Mapping[str, Any]) -> None:
        """A document with a known id replaces the old one. A DocumentError changes nothing."""
        self.add_json(document_json(document))

    def add_json(self, json: bytes, id_field: str | None = None) -> None:
        """The same for a document that is JSON already. It is stored as it is."""
        document, id_field = parse_document(json), id_field or self._id_field
        key = key_of(document, id_field)
        try:
            builder = self._builder or self._start_builder()
            self.replaced += builder.add(key, document, json, id_field) or self._delete_written(key)
            self.added += 1
            if builder.is_full:
                self._flush()
        except DocumentError:
            raise
        except BaseException as error:
            self._fail(error)

    def keep_no_positions(self, reason: str) -> None:
        """Makes a new index one without positions, and refuses any other that has them."""
        _, catalog = self._require_open()
        if self.schema.positions and (catalog.generation or self.added):
            raise SettingError(f"{reason}, but {self.directory} keeps positions. Use a new index.")
        self.schema = replace(self.schema, positions=False)
        self._catalog = replace(catalog, schema=self.schema)

    def add_lists(
        self,
        keys: Sequence[bytes],
        lengths: bytes,
        tokens: int,
        write_lists: Callable[[LexiconWriter], None],
    ) -> None:
        """Adds documents that another engine has inverted. See `keep_no_positions`."""
        self._require_open()
        if not keys:
            return
        try:
            self._flush()
            info, replaced = write_imported(
                self.directory, self.schema, keys, lengths, tokens, write_lists
            )
            self.added += len(keys)
            self.replaced += len(replaced) + sum(map(self._delete_written, keys))
            self._append(info, replaced)
        except BaseException as error:
            self._fail(error)

    def delete(self, document_id: str | int) -> bool:
        """Whether there was such a document."""
        self._require_open()
        key = id_key(document_id)
        return bool(self._builder and self._builder.delete(key)) or self._delete_written(key)

    def commit(self) -> None:
        """Makes every change so far durable, and visible to the next search of every node."""
        self._commit(merges_all=False)

    def optimize(self) -> None:
        """Commits, with everything merged into one segment that has no deleted documents."""
        self._commit(merges_all=True)

    def close(self) -> None:
        """Drops whatever is not committed."""
        lock, self._lock = self._lock, None
        builder, self._builder = self._builder, None
        self._segments = []
        if lock is None:
            return
        with suppress(OSError):
            if builder is not None:
                builder.discard()
            if self._catalog is not None:
                self._remove_leftovers()
        lock.release()

    def _open(self, schema: Schema, options: dict[str, Any]) -> None:
        catalog = find_catalog(self.directory)
        if catalog is None or not catalog.generation:
            catalog = self._catalog = Catalog(index_id=random_id(), generation=0, schema=schema)
            write_catalog(self.directory, catalog)
            sync_directory(self.directory.absolute().parent)
        self._id_field = options.pop("id_field", catalog.schema.id_field)
        for name, value in options.items():
            if (fixed := getattr(catalog.schema, name)) != getattr(schema, name):
                raise SettingError(
                    f"{self.directory} was created with {name} = {_shown(fixed)}, not "
                    f"{_shown(value)}. To change it, index into a new directory."
                )
        self._catalog = catalog
        self.schema = catalog.schema
        self._segments = [self._edit(info) for info in catalog.segments]
        self._remove_unlisted_segments(catalog)

    def _require_open(self) -> tuple[WriterLock, Catalog]:
        if self._lock is None or self._catalog is None:
            raise ClosedError("The writer is closed.")
        return self._lock, self._catalog

    def _edit(self, info: SegmentInfo) -> EditedSegment:
        return EditedSegment(self.directory, info, self.schema)

    def _start_builder(self) -> SegmentBuilder:
        self._require_open()
        dictionary = first_dictionary([edited.segment for edited in self._segments])
        self._builder = SegmentBuilder(
            self.directory, self.schema, dictionary, self._memory, self._jobs
        )
        return self._builder

    def _delete_written(self, key: bytes) -> bool:
        for edited in self._segments:
            if (number := edited.find(key)) is not None:
                return edited.delete(number)
        return False

    def _flush(self) -> None:
        if self._builder is not None:
            self._append(self._builder.finish(), self._builder.deleted)
            self._builder = None

    def _append(self, info: SegmentInfo, deleted: Iterable[int]) -> None:
        self._segments.append(self._edit(info))
        for number in deleted:
            self._segments[-1].delete(number)
        if sum(edited.info.documents for edited in self._segments) > MOST_DOCUMENTS:
            raise StorageError(f"An index holds at most {MOST_DOCUMENTS:,} documents.")

    def _commit(self, merges_all: bool) -> None:
        lock, catalog = self._require_open()
        try:
            self._flush()
            self._compact(0 if merges_all else len(catalog.segments))
            segments = tuple(edited.info for edited in self._segments)
            if catalog.generation and segments == catalog.segments:
                return
            catalog = replace(catalog, generation=catalog.generation + 1, segments=segments)
            write_catalog(self.directory, catalog)
            self._catalog = catalog
            lock.announce_commit()
            self._remove_unlisted_segments(catalog)
        except BaseException as error:
            self._fail(error)

    def _compact(self, first_merged: int) -> None:
        """Makes one clean segment of all from `first_merged` on, then merges by tiers."""
        tail = [edited.info for edited in self._segments[first_merged:]]
        if len(tail) > 1 or any(info.deleted_count for info in tail):
            self._merge(slice(first_merged, None))
        self._segments = [edited for edited in self._segments if edited.info.live_documents]
        while neighbours := next_merge([edited.info for edited in self._segments]):
            self._merge(neighbours)

    def _merge(self, neighbours: slice) -> None:
        infos = [edited.info for edited in self._segments[neighbours]]
        self._segments[neighbours] = [self._edit(merge(self.directory, self.schema, infos))]

    def _remove_unlisted_segments(self, catalog: Catalog) -> None:
        listed = {segment_path(self.directory, info.id) for info in catalog.segments}
        for path in set(self.directory.glob(SEGMENT_FILES)) - listed:
            path.unlink()

    def _remove_leftovers(self) -> None:
        # Read again, since a commit that failed late may have replaced it after all.
        catalog = find_catalog(self.directory)
        (self.directory / f"{CATALOG}.new").unlink(missing_ok=True)
        if catalog is not None:
            self._remove_unlisted_segments(catalog)
        if catalog is None or not catalog.generation:
            (self.directory / CATALOG).unlink(missing_ok=True)
            (self.directory / COMMITS).unlink()
            if self._made_directory:
                self.directory.rmdir()

    def _fail(self, error: BaseException) -> NoReturn:
        """Half a change cannot be undone, so the writer closes and the index stays as it was."""
        failure = storage_error(self.directory, error)
        self.close()
        raise failure


def _shown(setting: object) -> str:
    return msgspec.json.encode(setting).decode()
