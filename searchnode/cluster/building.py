"""Splits documents over shards, builds each, and publishes them together."""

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
    collection_path,
    shard_of,
    shard_path,
    write_durably,
)
from searchnode.errors import SettingError
from searchnode.index.catalog import BUILDS, CATALOG, MANIFEST, read_catalog, sync_directory
from searchnode.index.collection import Collection
from searchnode.index.commits import WriterLock
from searchnode.index.documents import key_of, parse_document
from searchnode.index.fields import declared_fields, field_terms
from searchnode.index.schema import Schema
from searchnode.index.snapshot import Snapshot
from searchnode.index.writer import IndexWriter

# Calls a function once for each tuple of arguments, wherever it likes, and waits for all.
RunTasks = Callable[[Callable[..., None], Sequence[tuple[Any, ...]]], None]

LONGEST_WAIT = 10


class Build:
    """Takes documents as an IndexWriter does, and spools each for its shard."""

    def __init__(self, directory: Path, shards: int, schema: Schema, stack: ExitStack) -> None:
        self.schema, self.added = schema, 0
        self._directory, self._id = directory, secrets.token_hex(8)
        self._fields = list(declared_fields(schema).values())
        self._highest_number = 0
        self._shards = [shard_path(directory, self._id, shard) for shard in range(shards)]
        self._shards[0].parent.mkdir(parents=True)
        self._spools = [stack.enter_context(_spool(each).open("wb")) for each in self._shards]

    def add_json(self, json: bytes, id_field: str | None = None) -> None:
        """Checks all that a writer would, while it is known where the document came from."""
        document, id_field = parse_document(json), id_field or self.schema.id_field
        key = key_of(document, id_field)
        field_terms(document, self._fields)
        record = msgspec.msgpack.encode((json, id_field))
        spool = self._spools[shard_of(key, len(self._spools))]
        spool.write(len(record).to_bytes(4) + record)
        self.added += 1
        if key.isdigit():
            self._highest_number = max(self._highest_number, int(key))

    def free_number(self, start: int) -> int:
        return max(start or self.added + 1, self._highest_number + 1)

    def publish(self, run_tasks: RunTasks, memory: str, jobs: int | None) -> Manifest:
        for spool in self._spools:
            spool.close()
        run_tasks(_build_shard, [(each, self.schema, memory, jobs) for each in self._shards])
        run_tasks(_write_collection, [(own, self._shards) for own in range(len(self._shards))])
        sync_directory(self._shards[0].parent)
        sync_directory(self._directory / BUILDS)
        former = _published(self._directory)
        catalogs = [read_catalog(shard) for shard in self._shards]
        manifest = Manifest(
            format=FORMAT,
            build=self._id,
            generation=former.generation + 1 if former else 1,
            schema=self.schema,
            shards=[ShardInfo(each.documents, each.posting_bytes) for each in catalogs],
        )
        manifest.publish(self._directory)
        return manifest


@contextmanager
def building(directory: Path, shards: int, schema: Schema) -> Iterator[Build]:
    """Unless the build is published, nothing changes. The one before stays, for its nodes."""
    directory = directory.absolute()
    if directory.is_file() or (directory / CATALOG).exists():
        raise SettingError(
            f"{directory} is a file or an index; a cluster needs a folder of its own."
        )
    is_new = not directory.exists()
    directory.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        stack.callback(WriterLock(directory, LONGEST_WAIT).release)
        before = _published(directory)
        stack.callback(_tidy, directory, before, is_new)
        yield Build(directory, shards, schema, stack)


def _tidy(directory: Path, before: Manifest | None, is_new: bool) -> None:
    kept = {manifest.build for manifest in (before, _published(directory)) if manifest}
    for build in (directory / BUILDS).glob("[0-9a-f]" * 16):
        if build.name not in kept:
            shutil.rmtree(build, ignore_errors=True)
    if is_new and not kept:
        shutil.rmtree(directory, ignore_errors=True)


def _published(directory: Path) -> Manifest | None:
    return Manifest.read(directory) if (directory / MANIFEST).exists() else None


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
            writer.add_json(*msgspec.msgpack.decode(spool.read(size)))
        writer.optimize()


def _write_collection(own: int, shards: list[Path]) -> None:
    snapshots = [Snapshot.open(shard) for shard in shards]
    collection = Collection.of(own, [(each.catalog, each.segments) for each in snapshots])
    write_durably(collection_path(shards[own]), collection.encode())
    _spool(shards[own]).unlink(missing_ok=True)
