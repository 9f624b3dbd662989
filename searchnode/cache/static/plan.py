"""A cache plan: what to hold from the first query on. `searchnode tune` writes one.

It names searches, terms and documents, never their places, so it outlives updates and merges.
"""

import os
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar, get_args

import msgspec

from searchnode.base.sizes import LARGEST
from searchnode.errors import InputError
from searchnode.index.catalog import Catalog
from searchnode.native.cache.directory import PAIR_SIZE
from searchnode.request import Search

FORMAT = 2
# A segment with a smaller share of the documents is soon merged, and its lists are short.
SMALLEST_SHARE = 1 / 64
# After so many items in a row have not fitted, a level is full.
MAX_MISFITS = 32
Item = TypeVar("Item")
Bytes = Annotated[int, msgspec.Meta(ge=0, le=LARGEST)]
# One term is a list by itself.
Entry = Annotated[tuple[str, ...], msgspec.Meta(min_length=1, max_length=2)]


class Section(msgspec.Struct, Generic[Item]):
    """The most valuable items come first, since a worker loads only what fits in its share."""

    bytes: Bytes
    items: list[Item]


class Sections(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    result: Section[Search] | None = None
    score: Section[Search] | None = None
    intersection: Section[tuple[str, str]] | None = None
    list: Section[str] | None = None
    integrated: Section[Entry] | None = None
    document: Section[str] | None = None


# What a level's items are.
KINDS: dict[str, Any] = {
    name: get_args(get_args(section)[0])[0] for name, section in Sections.__annotations__.items()
}


class Versioned(msgspec.Struct, kw_only=True):
    format: int


class CachePlan(Versioned, kw_only=True, forbid_unknown_fields=True):
    strategy: str
    result_cache: Bytes  # for the dynamic caches beside the planned items
    block_cache: Bytes
    is_raw: bool = False  # whether lists and pairs are held without compression
    planned: Sections
    # For the projection cache, which is on disk and has its own budget. The most valuable first.
    projections: list[tuple[str, str]] = []

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "CachePlan":
        try:
            content = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
            found = msgspec.json.decode(content, type=Versioned).format
            if 1 <= found <= FORMAT:
                return msgspec.json.decode(content, type=cls)
        except OSError as error:
            raise InputError(f"The plan {path} cannot be read: {error.strerror}.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a plan of `searchnode tune`: {error}.") from None
        raise InputError(f"The plan {path} has format {found}; this version reads 1 to {FORMAT}.")

    def write(self, path: Path) -> None:
        """A node that starts meanwhile finds the old plan or the new."""
        draft = path.with_name(f"{path.name}.{os.getpid()}.draft")
        try:
            draft.write_bytes(msgspec.json.encode(self) + b"\n")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @property
    def sections(self) -> dict[str, Section[Any]]:
        """By level."""
        return {k: v for k, v in msgspec.structs.asdict(self.planned).items() if v is not None}

    @property
    def settings(self) -> dict[str, int]:
        """Those of the node that it replaces. A block cache of format 1 was sized for lists alone,
        and is often 0, which would now have each query read its terms and ids anew."""
        blocks = {"block_cache": self.block_cache} if self.format > 1 else {}
        return {"result_cache": self.result_cache} | blocks

    @property
    def directory_bytes(self) -> int:
        """The memory that it takes to find the pairs on disk."""
        return PAIR_SIZE * len(self.projections)

    @property
    def memory(self) -> int:
        planned = sum(section.bytes for section in self.sections.values())
        return self.result_cache + self.block_cache + planned + self.directory_bytes


def segments_to_plan(catalog: Catalog) -> list[int]:
    """The ids of those that get a plan's items."""
    fewest = SMALLEST_SHARE * sum(info.documents for info in catalog.segments)
    return [info.id for info in catalog.segments if info.documents >= fewest]
