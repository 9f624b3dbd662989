"""A cluster's folder: plain indexes, and a manifest that names the build to serve.

manifest.json
builds/ID/shard-0/       an index
builds/ID/shard-0.epoch  changes whenever a writer of that shard starts
"""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec
import xxhash

from searchnode.errors import DamagedIndexError, NoIndexError
from searchnode.index.catalog import BUILDS, CATALOG, MANIFEST
from searchnode.index.schema.settings import Schema
from searchnode.store.folder import Folder

FORMAT = 1
EPOCH = ".epoch"


class ShardInfo(msgspec.Struct):
    """As it was built."""

    documents: int
    posting_bytes: int


class Versioned(msgspec.Struct, kw_only=True):
    format: int


class Manifest(Versioned, kw_only=True):
    build: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{16}$")]
    generation: int  # counts the builds
    schema: Schema
    shards: Annotated[list[ShardInfo], msgspec.Meta(min_length=1)]

    @classmethod
    def read(cls, directory: Path, content: bytes | None = None) -> "Manifest":
        path = directory / MANIFEST
        try:
            content = path.read_bytes() if content is None else content
            found = msgspec.json.decode(content, type=Versioned).format
            if found == FORMAT:
                return msgspec.json.decode(content, type=cls)
        except (FileNotFoundError, NotADirectoryError):
            advice = f"To build one: searchnode cluster index {directory} FILE --shards 2"
            if (directory / CATALOG).exists():
                advice = f"It is one index: searchnode serve {directory}"
            raise NoIndexError(f"There is no cluster at {directory}. {advice}") from None
        except ValueError as error:
            raise DamagedIndexError(f"{path} is damaged: {error}.") from None
        raise DamagedIndexError(f"{path} has format {found}; this version reads {FORMAT}.")

    def publish(self, folder: Folder) -> None:
        folder.replace(MANIFEST, msgspec.json.format(msgspec.json.encode(self)) + b"\n")

    @property
    def documents(self) -> int:
        return sum(shard.documents for shard in self.shards)

    def paths(self, directory: Path) -> list[Path]:
        return [shard_path(directory, self.build, shard) for shard in range(len(self.shards))]


def shard_path(directory: Path, build: str, shard: int) -> Path:
    return directory / BUILDS / build / f"shard-{shard}"


def read_epoch(shard: Path) -> str:
    with suppress(FileNotFoundError):
        return shard.with_suffix(EPOCH).read_text()
    return ""


def begin_epoch(shard: Path) -> None:
    epoch = secrets.token_hex(8)
    (draft := shard.with_suffix(f".{epoch}")).write_text(epoch)
    draft.replace(shard.with_suffix(EPOCH))


def shard_of(key: bytes, shards: int) -> int:
    """Part of the format: a document is looked for where this says."""
    return xxhash.xxh3_64_intdigest(key) % shards
