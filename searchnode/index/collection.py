"""The statistics of a whole collection, for an index that is one shard of it."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import xxhash

from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import Catalog
from searchnode.index.segment import Segment
from searchnode.native.indexing.statistics import document_frequencies

CHECKSUM_SIZE = 8


class Collection(msgspec.Struct):
    segments: list[int]  # the ids of those that it was made for: one, or none
    documents: int
    tokens: int
    # For each term of the segment, four bytes: its documents in all the shards.
    frequencies: bytes = msgspec.field(name="holders")

    @classmethod
    def of(cls, own: int, shards: Sequence[tuple[Catalog, list[Segment]]]) -> "Collection":
        infos = [info for catalog, _ in shards for info in catalog.segments]
        lexicons = [segment.lexicon for _, segments in shards for segment in segments]
        catalog, segments = shards[own]
        return cls(
            [info.id for info in catalog.segments],
            sum(info.documents for info in infos),
            sum(info.tokens for info in infos),
            b"".join(document_frequencies(segment.lexicon, lexicons) for segment in segments),
        )

    @classmethod
    def read(cls, path: Path) -> "Collection":
        content = path.read_bytes()
        if xxhash.xxh3_64_digest(content[CHECKSUM_SIZE:]) != content[:CHECKSUM_SIZE]:
            raise DamagedIndexError(f"{path} is damaged: it fails its checksum.")
        return msgspec.msgpack.decode(content[CHECKSUM_SIZE:], type=cls)

    def encode(self) -> bytes:
        content = msgspec.msgpack.encode(self)
        return xxhash.xxh3_64_digest(content) + content

    def require_for(self, directory: Path, catalog: Catalog) -> None:
        if len(self.segments) > 1 or self.segments != [info.id for info in catalog.segments]:
            raise DamagedIndexError(
                f"The shard {directory} was changed after its cluster was built. Build it anew."
            )
