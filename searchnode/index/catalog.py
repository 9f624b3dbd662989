"""The one small file that says what an index is. Replacing it is the commit."""

import os
from pathlib import Path

import msgspec
import xxhash
import zstandard

from searchnode.errors import DamagedIndexError, NoIndexError, SearchnodeError
from searchnode.index.schema import Schema
from searchnode.index.tree import TreeSeal

FORMAT = 1
MAGIC = b"searchnode index"
# What the folder of a cluster has instead of a catalog.
MANIFEST, BUILDS = "manifest.json", "builds"
CATALOG = "catalog"
SEGMENT_FILES = "[0-9a-f]" * 16 + ".segment"


class SegmentInfo(msgspec.Struct, frozen=True, kw_only=True):
    id: int
    documents: int
    tokens: int
    postings: int
    posting_bytes: int  # with skip data, and the short lists that lie in the lexicon
    bound_mean_length: float
    streams: dict[str, int]
    file_size: int
    file_hash: int
    tree: TreeSeal
    deleted_count: int = 0
    deleted: bytes | None = None  # a bit for each document

    @property
    def live_documents(self) -> int:
        return self.documents - self.deleted_count


class Catalog(msgspec.Struct, frozen=True, kw_only=True):
    index_id: int
    # 0 while the first build is under way, which marks its files as leftovers if it dies.
    generation: int
    schema: Schema
    segments: tuple[SegmentInfo, ...] = ()

    @property
    def documents(self) -> int:
        return sum(segment.live_documents for segment in self.segments)

    @property
    def posting_bytes(self) -> int:
        return sum(segment.posting_bytes for segment in self.segments)


def random_id() -> int:
    return int.from_bytes(os.urandom(8))


def segment_path(directory: Path, segment_id: int) -> Path:
    return directory / f"{segment_id:016x}.segment"


def read_catalog(directory: Path) -> Catalog:
    catalog = find_catalog(directory)
    if catalog is None or not catalog.generation:
        raise NoIndexError(
            f"There is no index in {directory}. Make one with: searchnode index {directory} FILE"
        )
    return catalog


def find_catalog(directory: Path) -> Catalog | None:
    path = directory / CATALOG
    if not path.exists() and (directory / MANIFEST).exists() and (directory / BUILDS).is_dir():
        raise NoIndexError(
            f"{directory} is a cluster, for `searchnode cluster`. Each of its shards is an index, "
            f"under {directory / BUILDS}."
        )
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        if directory.is_dir() and any(directory.glob(SEGMENT_FILES)) and not path.exists():
            raise DamagedIndexError(f"{directory} holds segments, but {path} is missing.") from None
        return None
    body, checksum = content[:-8], content[-8:]
    if not body.startswith(MAGIC) or xxhash.xxh3_64_digest(body) != checksum:
        raise DamagedIndexError(f"{path} is damaged, or is not searchnode's.")
    version, compressed = body[len(MAGIC)], body[len(MAGIC) + 1 :]
    if version != FORMAT:
        raise SearchnodeError(
            f"{directory} has index format {version}; this searchnode reads {FORMAT}. Upgrade it.",
            "newer_format",
        )
    return msgspec.msgpack.decode(zstandard.decompress(compressed), type=Catalog)


def write_catalog(directory: Path, catalog: Catalog) -> None:
    """Atomic and durable. The segments that it lists must be on disk already."""
    body = MAGIC + bytes([FORMAT]) + zstandard.compress(msgspec.msgpack.encode(catalog), 1)
    draft = directory / f"{CATALOG}.new"
    with draft.open("wb") as file:
        file.write(body + xxhash.xxh3_64_digest(body))
        file.flush()
        os.fsync(file.fileno())
    sync_directory(directory)  # The segments' names, before anything refers to them.
    draft.replace(directory / CATALOG)
    sync_directory(directory)


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
