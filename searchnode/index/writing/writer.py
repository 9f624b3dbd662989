"""Adds, replaces and deletes documents, all or nothing."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn, Self

import msgspec
from msgspec.structs import replace

from searchnode.base.sizes import Size
from searchnode.errors import (
    ClosedError,
    DamagedIndexError,
    DocumentError,
    IndexMovedError,
    SearchnodeError,
    SettingError,
    StemmerError,
    StorageError,
)
from searchnode.index import history
from searchnode.index.catalog import (
    CATALOG,
    FORMAT,
    MERGING,
    REBUILDING,
    UNCHANGED_COPY,
    Catalog,
    SegmentInfo,
    find_catalog,
    no_index,
    random_id,
    segments_in,
    write_catalog,
)
from searchnode.index.fingerprint import Fingerprint, fingerprint, mismatches
from searchnode.index.schema.documents import document_json, id_key, key_of, parse_document
from searchnode.index.schema.settings import Schema, changed_schema, new_schema
from searchnode.index.writing.builder import SegmentBuilder
from searchnode.index.writing.deletions import EditedSegment
from searchnode.index.writing.imported import Inverted, write_imported
from searchnode.index.writing.merge import first_dictionary, merge, next_merge
from searchnode.index.writing.rebuilding import stored_documents
from searchnode.native.base.counters import Counters
from searchnode.native.store.block_cache import CachedReader
from searchnode.native.store.policy import Policy
from searchnode.store.failures import storage_error
from searchnode.store.locking import LockedFolder, remove_if_unlocked
from searchnode.store.memory import open_block_cache

DEFAULT_MEMORY = "1GB"
# The kernel numbers documents in 31 bits, and needs a few of the numbers for itself.
MAX_DOCUMENTS = 2_000_000_000
# One part in so many of a writer's memory may hold the ids that it looks up.
ID_CACHE_SHARE = 8


def checked_memory(memory: str | int) -> int:
    if not (size := Size.parse(memory, "memory").fixed):
        raise SettingError(f"memory is {memory!r}; give a size such as {DEFAULT_MEMORY}.")
    return size


class IndexWriter:
    """The one writer of an index, which it creates if need be. For one thread at a time.

    As a context manager it commits on a clean exit, and otherwise changes nothing. It touches
    only the folder that it locked, and does not commit once that has been moved or replaced.

    `memory` bounds the postings that wait to be written, and `jobs` is the number of
    threads. `wait` is how many seconds to wait for another writer. Without
    `create`, the index must exist. The other options are those of `Schema`, such as `language`,
    `keywords`, `weights` and `k1`: they are fixed when the index is created, until `reindex`.
    `id_field` then becomes the default.
    """

    schema: Schema
    _fingerprint: Fingerprint | None

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        memory: str | int = DEFAULT_MEMORY,
        jobs: int | None = None,
        wait: float = 10,
        create: bool = True,
        **options: Any,
    ) -> None:
        self.directory = Path(directory)
        self.added = 0
        self.replaced = 0
        self.is_new = False  # Whether this writer creates the index.
        self._memory = checked_memory(memory)
        self._id_reader = _cached_reader(self._memory // ID_CACHE_SHARE)
        self._jobs = jobs or os.cpu_count() or 1
        options = {name: value for name, value in options.items() if value is not None}
        schema = new_schema(**options)
        self._builder: SegmentBuilder | None = None
        self._segments: list[EditedSegment] = []
        self._first_new = 0  # of the segments, that a commit makes one of
        self._folder: LockedFolder | None = None
        self._catalog: Catalog | None = None  # as it is on disk
        try:
            try:
                self._folder = LockedFolder.acquire(self.directory, wait, create)
            except FileNotFoundError:
                if create:
                    raise
                raise no_index(self.directory) from None
            self._open(self._folder, schema, options, create)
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
        self.add_parsed(parse_document(json), json, id_field or self._id_field)

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None:
        """`document` must be what `parse_document` makes of `json`."""
        key = key_of(document, id_field)
        folder, _ = self._require_open()
        try:
            builder = self._builder or self._start_builder(folder)
            self.replaced += builder.add(key, document, json, id_field) or self._delete_written(key)
            self.added += 1
            if builder.is_full:
                self._flush()
        except DocumentError:
            raise
        except BaseException as error:
            self._fail(error)

    def keep_no_positions(self, reason: str) -> None:
        """Makes a new index one without positions, and refuses any other that has them.

        It gets the first analysis too, whose terms are like those of other engines.
        """
        _, catalog = self._require_open()
        if self.schema.positions and (catalog.generation or self.added):
            raise SettingError(f"{reason}, but {self.directory} keeps positions. Use a new index.")
        if not (catalog.generation or self.added):
            self.schema = replace(self.schema, positions=False, analysis=1)

    def add_inverted(self, inverted: Inverted) -> None:
        """See `keep_no_positions`."""
        folder, _ = self._require_open()
        if not (keys := inverted.keys):
            return
        try:
            self._flush()
            info, replaced = write_imported(folder, self.schema, inverted, self._memory)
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
        """Commits, with all merged into one segment of today's format, without deletions."""
        self._commit(merges_all=True)

    def reindex(self, on_each: Callable[[], object] = lambda: None, **options: Any) -> None:
        """Commits, with every stored document indexed anew: by today's analysis, and with these
        options in place of the index's own."""
        schema = changed_schema(self.schema, options)
        try:
            self._require_open()
            self._flush()
            former, self._segments, self.schema = self._segments, [], schema
            self._fingerprint = fingerprint(schema.language)
            is_direct = sum(edited.info.file_size for edited in former) > self._memory
            for edited in former:
                live = edited.segment, edited.info.deleted
                for document in stored_documents(*live, self._id_field, is_direct):
                    self.add_parsed(*document)
                    on_each()
        except BaseException as error:
            self._fail(error)
        self.optimize()

    def close(self) -> None:
        """Drops whatever is not committed."""
        folder, self._folder = self._folder, None
        if folder is None or folder.is_inherited:
            return
        builder, self._builder = self._builder, None
        self._segments = []
        with folder, suppress(OSError, SearchnodeError):
            if builder is not None:
                builder.discard()
            self._remove_uncommitted(folder)

    def _open(
        self, folder: LockedFolder, schema: Schema, options: dict[str, Any], creates: bool
    ) -> None:
        catalog = find_catalog(folder)
        self.is_new = catalog is None or not catalog.generation
        if catalog is None or self.is_new:
            if not creates:
                raise no_index(self.directory)
            catalog = self._catalog = Catalog(
                index_id=random_id(),
                generation=0,
                schema=schema,
                fingerprint=fingerprint(schema.language),
            )
            write_catalog(folder, catalog)
        self._id_field = options.pop("id_field", catalog.schema.id_field)
        for name in options:
            if (fixed := getattr(catalog.schema, name)) != getattr(schema, name):
                raise SettingError(
                    f"{self.directory} was created with {name} = {_shown(fixed)}, not "
                    f"{_shown(getattr(schema, name))}. `searchnode reindex` changes it."
                )
        self._catalog = catalog
        self.schema, self._fingerprint = catalog.schema, catalog.fingerprint
        self._segments = [self._edit(info) for info in catalog.segments]
        self._first_new = len(self._segments)
        for name in segments_in(folder) - catalog.names:  # A writer that was killed left them.
            history.retire(folder, name)
        for name in (MERGING, REBUILDING):
            remove_if_unlocked(folder, name)
        folder.remove(f"{CATALOG}.new")

    def _require_open(self) -> tuple[LockedFolder, Catalog]:
        if self._folder is None or self._catalog is None:
            raise ClosedError("The writer is closed.")
        if self._folder.is_inherited:
            raise ClosedError(
                "The writer belongs to the process that this one was forked from. "
                "Write there, or open a writer here once that one is closed."
            )
        return self._folder, self._catalog

    def _edit(self, info: SegmentInfo) -> EditedSegment:
        return EditedSegment(self._require_open()[0], info, self.schema, self._id_reader)

    def _start_builder(self, folder: LockedFolder) -> SegmentBuilder:
        """Deleting and merging need no stemmer, so only this refuses one that has changed."""
        for mismatch in mismatches(self.directory, self.schema.language, self._fingerprint):
            if mismatch.is_certain:
                raise StemmerError(mismatch.message)
        dictionary = first_dictionary([edited.segment for edited in self._segments])
        self._builder = SegmentBuilder(folder, self.schema, dictionary, self._memory, self._jobs)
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
        if sum(edited.info.documents for edited in self._segments) > MAX_DOCUMENTS:
            raise StorageError(f"An index holds at most {MAX_DOCUMENTS:,} documents.")

    def _commit(self, merges_all: bool) -> None:
        folder, former = self._require_open()
        try:
            self._require_unchanged(folder, former, former)
            self._flush()
            self._compact(0 if merges_all else self._first_new)
            self._first_new = len(self._segments)
            segments = tuple(edited.info for edited in self._segments)
            catalog = replace(
                former,
                generation=former.generation + 1,
                segments=segments,
                schema=self.schema,
                fingerprint=self._fingerprint,
            )
            self._require_unchanged(folder, former, catalog)
            if former.generation and (segments, self.schema) == (former.segments, former.schema):
                return
            folder.remove(UNCHANGED_COPY)
            history.note_commit(folder, catalog)
            write_catalog(folder, catalog)
            self._catalog = catalog
            self._announce(folder)
            for name in former.names - catalog.names:
                history.retire(folder, name)
            for name in folder.created - former.names - catalog.names:
                folder.remove(name)
            folder.created.clear()
            folder.require_in_place("The write is in the folder that was moved away.")
        except BaseException as error:
            self._fail(error)

    def _announce(self, folder: LockedFolder) -> None:
        folder.announce_commit()

    def _require_unchanged(self, folder: LockedFolder, former: Catalog, catalog: Catalog) -> None:
        """The lock keeps other writers out, but not `mv`, `rm` or `cp`."""
        folder.require_in_place()
        if not folder.names() >= {CATALOG, *catalog.names} or find_catalog(folder) != former:
            raise IndexMovedError(
                f"The files of {self.directory} were removed or replaced during the write. "
                "Nothing was changed."
            )

    def _compact(self, first_merged: int) -> None:
        """Makes one clean segment of all from `first_merged` on, then merges by tiers."""
        tail = [edited.info for edited in self._segments[first_merged:]]
        if len(tail) > 1 or any(info.deleted_count or info.format < FORMAT for info in tail):
            self._merge(slice(first_merged, None))
        self._segments = [edited for edited in self._segments if edited.info.live_documents]
        while neighbours := self._next_merge([edited.info for edited in self._segments]):
            self._merge(neighbours)

    def _next_merge(self, segments: list[SegmentInfo]) -> slice | None:
        return next_merge(segments)

    def _merge(self, neighbours: slice) -> None:
        infos = [edited.info for edited in self._segments[neighbours]]
        segments = [edited.segment for edited in self._segments[neighbours]]
        merged = merge(self._require_open()[0], self.schema, infos, segments, self._memory)
        self._segments[neighbours] = [self._edit(merged)]

    def _remove_uncommitted(self, folder: LockedFolder) -> None:
        """Only what this writer made. Any other file may be part of a restore."""
        # Read again, since a commit that failed late may have replaced it after all.
        catalog = find_catalog(folder) if CATALOG in folder.names() else None
        for name in folder.created - (catalog.names if catalog else set()):
            folder.remove(name)
        if catalog and not catalog.generation and catalog == self._catalog:
            folder.remove(CATALOG)
        if self.is_new and CATALOG not in folder.names():
            folder.remove_if_unused()

    def _fail(self, error: BaseException) -> NoReturn:
        """Half a change cannot be undone, so the writer closes and the index stays as it was."""
        failure = storage_error(self.directory, error)
        folder = self._folder
        if isinstance(failure, StorageError | DamagedIndexError) and folder is not None:
            try:
                folder.require_in_place("The write was made whole or not at all.")
            except IndexMovedError as cause:
                failure = cause
        self.close()
        raise failure


def _cached_reader(capacity: int) -> CachedReader:
    cache = open_block_cache(Policy(0), Counters(), capacity)
    cache.set_capacity(capacity)
    return CachedReader(cache)


def _shown(setting: object) -> str:
    return msgspec.json.encode(setting).decode()[:200]
