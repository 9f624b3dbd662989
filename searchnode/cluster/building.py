"""Splits documents over shards, builds each, and publishes them together."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from searchnode.cluster.manifest import (
    FORMAT,
    Manifest,
    ShardInfo,
    shard_of,
    shard_path,
)
from searchnode.errors import SettingError
from searchnode.index.catalog import BUILDS, CATALOG, MANIFEST, read_catalog
from searchnode.index.schema.documents import id_key, key_of, parse_document
from searchnode.index.schema.fields import FieldTerms
from searchnode.index.schema.settings import Schema
from searchnode.index.writing.writer import IndexWriter
from searchnode.store.folder import Folder, sync_directory
from searchnode.store.locking import LockedFolder

# Calls a function once for each tuple of arguments, wherever it likes, and waits for all.
RunTasks = Callable[[Callable[..., None], Sequence[tuple[Any, ...]]], None]

LONGEST_WAIT = 10
BUILD_NAME = re.compile("[0-9a-f]{16}")


class Build:
    """Takes documents as an IndexWriter does, and spools each for its shard."""

    is_new = True

    def __init__(self, folder: LockedFolder, shards: int, schema: Schema, stack: ExitStack) -> None:
        self.schema, self.added = schema, 0
        self._folder, self._id = folder, secrets.token_hex(8)
        self._field_terms = FieldTerms(schema)
        self._highest_number = 0
        self.shards = [shard_path(folder.path, self._id, shard) for shard in range(shards)]
        for name in (BUILDS, f"{BUILDS}/{self._id}"):
            with suppress(FileExistsError):
                os.mkdir(name, dir_fd=folder.descriptor)
        spools = (str(_spool(shard).relative_to(folder.path)) for shard in self.shards)
        self._spools = [stack.enter_context(folder.open(name, "wb")) for name in spools]

    def __contains__(self, document_id: object) -> bool:
        """Ids are not kept. Only a shard's writer finds that one comes twice, and counts it."""
        return False

    def add_json(self, json: bytes, id_field: str | None = None) -> None:
        self.add_parsed(parse_document(json), json, id_field or self.schema.id_field)

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None:
        """Checks all that a writer would, while it is known where the document came from."""
        key = key_of(document, id_field)
        self._field_terms.of(document)
        self._put(key, json, id_field)
        self.added += 1
        if key.isdigit():
            self._highest_number = max(self._highest_number, int(key))

    def delete(self, document_id: str | int) -> bool:
        key = id_key(document_id)
        self._put(key, key, None)
        return True

    def free_number(self, start: int) -> int:
        return max(start or self.added + 1, self._highest_number + 1)

    def publish(self, run_tasks: RunTasks, memory: str, jobs: int | None) -> Manifest:
        self.build_shards(run_tasks, memory, jobs)
        return self.switch()

    def build_shards(self, run_tasks: RunTasks, memory: str, jobs: int | None) -> None:
        for spool in self._spools:
            spool.close()
        # Other machines know the folder only by its path. They touch nothing but this build.
        self._folder.require_in_place()
        run_tasks(_build_shard, [(each, self.schema, memory, jobs) for each in self.shards])
        for shard in self.shards:
            _spool(shard).unlink()

    def switch(self) -> Manifest:
        self._folder.require_in_place()
        sync_directory(self.shards[0].parent)
        sync_directory(self._folder.path / BUILDS)
        former = _published(self._folder)
        catalogs = [read_catalog(shard) for shard in self.shards]
        manifest = Manifest(
            format=FORMAT,
            build=self._id,
            generation=former.generation + 1 if former else 1,
            schema=self.schema,
            shards=[ShardInfo(each.documents, each.posting_bytes) for each in catalogs],
        )
        manifest.publish(self._folder)
        self._folder.require_in_place("The build is in the folder that was moved away.")
        return manifest

    def _put(self, key: bytes, content: bytes, id_field: str | None) -> None:
        """Without an id field, the content is the id of a document to delete."""
        record = msgspec.msgpack.encode((content, id_field))
        self._spools[shard_of(key, len(self._spools))].write(len(record).to_bytes(4) + record)


@contextmanager
def building(directory: Path, shards: int, schema: Schema) -> Iterator[Build]:
    """Unless the build is published, nothing changes. The one before stays, for its nodes."""
    directory = directory.absolute()
    if directory.is_file() or (directory / CATALOG).exists():
        raise SettingError(
            f"{directory} is a file or an index; a cluster needs a folder of its own."
        )
    with LockedFolder.acquire(directory, LONGEST_WAIT) as folder, ExitStack() as stack:
        stack.callback(_tidy, folder, _published(folder), _builds_in(folder))
        yield Build(folder, shards, schema, stack)


def _builds_in(folder: LockedFolder) -> set[str]:
    with suppress(OSError), Folder(Path(BUILDS), folder) as builds:
        return set(builds.names())
    return set()


def _tidy(folder: LockedFolder, before: Manifest | None, earlier: set[str]) -> None:
    kept = {manifest.build for manifest in (before, _published(folder)) if manifest}
    if before is not None and kept == {before.build}:  # It failed.
        kept |= earlier
    with suppress(OSError):
        with Folder(Path(BUILDS), folder) as builds:
            for name in set(filter(BUILD_NAME.fullmatch, builds.names())) - kept:
                shutil.rmtree(name, ignore_errors=True, dir_fd=builds.descriptor)
        if not kept:
            os.rmdir(BUILDS, dir_fd=folder.descriptor)
            folder.remove_if_unused()


def _published(folder: LockedFolder) -> Manifest | None:
    with suppress(FileNotFoundError), folder.open(MANIFEST) as file:
        return Manifest.read(folder.path, file.read())
    return None


def _spool(shard: Path) -> Path:
    return shard.with_suffix(".spool")


def _build_shard(shard: Path, schema: Schema, memory: str, jobs: int | None) -> None:
    """Safe to run again, as Ray does with a task whose machine was lost."""
    with suppress(FileNotFoundError):
        shutil.rmtree(shard)
    with (
        _spool(shard).open("rb") as spool,
        IndexWriter(shard, memory=memory, jobs=jobs, **asdict(schema)) as writer,
    ):
        while size := int.from_bytes(spool.read(4)):
            content, id_field = msgspec.msgpack.decode(spool.read(size))
            if id_field is None:
                writer.delete(content.decode())
            else:
                writer.add_json(content, id_field)
        writer.optimize()
