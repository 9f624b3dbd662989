"""The one small file that says what an index is. Replacing it is the commit."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec
import xxhash
import zstandard
from msgspec.structs import replace

from searchnode.errors import DamagedIndexError, NoIndexError, SearchnodeError
from searchnode.index.fingerprint import Fingerprint, Mismatch, mismatches
from searchnode.index.schema.settings import BITMAP_SHARE, Schema
from searchnode.store.folder import Folder
from searchnode.store.tree import TreeChecksum

FORMAT = 2
# The default then. Only writers go by it, so such an index takes today's.
FORMAT_1_BITMAP_SHARE = 64
MAGIC = b"searchnode index"
# What the folder of a cluster has instead of a catalog.
MANIFEST, BUILDS = "manifest.json", "builds"
CATALOG = "catalog"
# An empty file in a backup or a replica, until that is written to. Only such may be overwritten.
UNCHANGED_COPY = "copy"
# Folders in which a merge and a rebuild work while others write. Each is locked while it is in use.
MERGING, REBUILDING = "merge.tmp", "rebuild.tmp"
RESIDENT = ("lengths", "ranks", ".index", ".filter", ".dictionary")
SEGMENT_NAME = re.compile(r"[0-9a-f]{16}\.segment")

Opened = TypeVar("Opened")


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
    tree: TreeChecksum
    deleted_count: int = 0
    deleted: bytes | None = None  # a bit for each document
    # How many more the collection has that a CIFF file was exported from. Scoring counts them.
    absent_documents: int = 0
    format: int = 1
    block_size: int | None = None  # In format 1 it is the schema's.
    # By the prefix of a field's terms, the number of the first of them and of the first beyond.
    columns: dict[bytes, tuple[int, int]] = {}
    best_rank: float = 0  # The most that a document's rank adds to its score.

    @property
    def name(self) -> str:
        return segment_name(self.id)

    @property
    def resident(self) -> dict[str, int]:
        """The sizes of the streams that stay in memory."""
        return {name: size for name, size in self.streams.items() if name.endswith(RESIDENT)}

    @property
    def live_documents(self) -> int:
        return self.documents - self.deleted_count


class Catalog(msgspec.Struct, frozen=True, kw_only=True):
    index_id: int
    # 0 while the first build is under way, which marks its files as leftovers if it dies.
    generation: int
    schema: Schema
    segments: tuple[SegmentInfo, ...] = ()
    fingerprint: Fingerprint | None = None  # The first release recorded none.

    @property
    def format(self) -> int:
        return max((segment.format for segment in self.segments), default=FORMAT)

    @property
    def names(self) -> set[str]:
        return {segment.name for segment in self.segments}

    @property
    def documents(self) -> int:
        return sum(segment.live_documents for segment in self.segments)

    @property
    def posting_bytes(self) -> int:
        return sum(segment.posting_bytes for segment in self.segments)

    @property
    def file_bytes(self) -> int:
        return sum(segment.file_size for segment in self.segments)

    @property
    def resident_bytes(self) -> int:
        return sum(sum(segment.resident.values()) for segment in self.segments)

    @property
    def deletion_bytes(self) -> int:
        return sum(len(segment.deleted or b"") for segment in self.segments)

    def mismatches(self, directory: Path) -> list[Mismatch]:
        return mismatches(directory, self.schema.language, self.fingerprint)


def random_id() -> int:
    return int.from_bytes(os.urandom(8))


def segment_name(segment_id: int) -> str:
    return f"{segment_id:016x}.segment"


def column_stream(prefix: bytes) -> str:
    return f"column.{prefix.strip(b'=').decode()}"


def segments_in(folder: Folder) -> set[str]:
    return set(filter(SEGMENT_NAME.fullmatch, folder.names()))


def no_index(directory: Path) -> NoIndexError:
    return NoIndexError(
        f"There is no index in {directory}. Make one with: searchnode index {directory} FILE"
    )


def read_catalog(directory: Path) -> Catalog:
    return open_latest(directory, lambda folder, catalog: catalog)


def open_latest(directory: Path, open_commit: Callable[[Folder, Catalog], Opened]) -> Opened:
    """Tries again if a file goes missing because of a merge, or because the folder was swapped."""
    while True:
        try:
            folder = Folder(directory)
        except (FileNotFoundError, NotADirectoryError):
            raise no_index(directory) from None
        with folder:
            catalog = None
            try:
                catalog = find_catalog(folder)
                if catalog is None or not catalog.generation:
                    raise no_index(directory)
                return open_commit(folder, catalog)
            except (DamagedIndexError, NoIndexError):
                if folder.is_in_place() and (catalog is None or catalog == find_catalog(folder)):
                    raise


def find_catalog(folder: Folder) -> Catalog | None:
    directory, path = folder.path, folder.path / CATALOG
    try:
        with folder.open(CATALOG) as file:
            content = file.read()
    except FileNotFoundError:
        if {MANIFEST, BUILDS} <= folder.names():
            raise NoIndexError(
                f"{directory} is a cluster, for `searchnode cluster`. Each of its shards is an "
                f"index, under {directory / BUILDS}, in the build that {MANIFEST} names."
            ) from None
        if segments_in(folder) and folder.names().isdisjoint((CATALOG, UNCHANGED_COPY)):
            raise DamagedIndexError(f"{directory} holds segments, but {path} is missing.") from None
        return None
    return decode_catalog(content, directory)


def decode_catalog(content: bytes, directory: Path) -> Catalog:
    """The directory is for messages."""
    body, checksum, path = content[:-8], content[-8:], directory / CATALOG
    if not body.startswith(MAGIC) or xxhash.xxh3_64_digest(body) != checksum:
        raise DamagedIndexError(f"{path} is damaged, or is not searchnode's.")
    version, compressed = body[len(MAGIC)], body[len(MAGIC) + 1 :]
    if not 1 <= version <= FORMAT:
        raise SearchnodeError(
            f"{directory} has index format {version}; this searchnode reads up to {FORMAT}. "
            "Upgrade it.",
            "newer_format",
        )
    catalog = msgspec.msgpack.decode(zstandard.decompress(compressed), type=Catalog)
    if version == 1 and catalog.schema.dense_share == FORMAT_1_BITMAP_SHARE:
        return replace(catalog, schema=replace(catalog.schema, dense_share=BITMAP_SHARE))
    return catalog


def write_catalog(folder: Folder, catalog: Catalog) -> None:
    """Atomic and durable. The segments that it lists must be on disk already."""
    folder.replace(CATALOG, encode_catalog(catalog))


def encode_catalog(catalog: Catalog) -> bytes:
    body = MAGIC + bytes([catalog.format]) + zstandard.compress(msgspec.msgpack.encode(catalog), 1)
    return body + xxhash.xxh3_64_digest(body)
