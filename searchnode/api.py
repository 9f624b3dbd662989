"""The JSON bodies of the routes, other than those of a search, for the server and clients."""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

MAX_NAMES, LONGEST_NAME = 1024, 1024

Name = Annotated[str, Meta(min_length=1, max_length=LONGEST_NAME)]
Names = Annotated[list[Name], Meta(max_length=MAX_NAMES)]


class ErrorDetail(Struct):
    code: str
    message: str


class ShardOutcome(Struct, omit_defaults=True):
    """With an error, its part of the write was not made; or if its writer died, whole or not."""

    shard: int
    indexed: int
    deleted: int
    error: ErrorDetail | None = None


class ErrorBody(Struct, omit_defaults=True):
    error: ErrorDetail
    shards: list[ShardOutcome] | None = None  # for a write to several shards of a cluster


class Written(Struct, omit_defaults=True):
    """`documents` is how many the index then holds."""

    indexed: int
    replaced: int
    skipped: int
    deleted: int
    documents: int
    detected: list[str]
    notes: list[str]
    shards: list[ShardOutcome] | None = None  # on a cluster


class Deleted(Struct):
    deleted: int


class DeletedDocument(Deleted):
    documents: int


class SettingsChange(Struct, forbid_unknown_fields=True):
    """Each member replaces that setting whole, and null gives it its default."""

    id_field: Name | UnsetType | None = UNSET
    language: str | UnsetType | None = UNSET
    keywords: Names | UnsetType | None = UNSET
    numbers: Names | UnsetType | None = UNSET
    dates: Names | UnsetType | None = UNSET
    texts: Names | UnsetType | None = UNSET
    weights: Annotated[dict[Name, int], Meta(max_length=MAX_NAMES)] | UnsetType | None = UNSET
    rank: Name | UnsetType | None = UNSET
    # Never one text, which an IndexWriter takes for the path of a file.
    synonyms: dict[str, list[str]] | list[str | list[str]] | UnsetType | None = UNSET
    defaults: dict[str, Any] | UnsetType | None = UNSET
    codec: str | UnsetType | None = UNSET
    positions: bool | UnsetType | None = UNSET
    store: bool | UnsetType | None = UNSET
    k1: float | UnsetType | None = UNSET
    b: float | UnsetType | None = UNSET
    # These are ignored, so that what GET gave can be sent back.
    rebuilding: bool | UnsetType = UNSET
    rebuild: dict[str, Any] | UnsetType | None = UNSET


class Settings(Struct):
    id_field: str
    language: str | None
    keywords: list[str]
    numbers: list[str]
    dates: list[str]
    texts: list[str]
    weights: dict[str, int]
    rank: str | None
    synonyms: dict[str, list[str]]
    defaults: dict[str, Any]
    codec: str
    positions: bool
    store: bool
    k1: float
    b: float


class Rebuild(Struct):
    """With an error it has stopped, and the former settings stay."""

    settings: Settings
    done: int
    total: int
    error: str | None


class ServedSettings(Settings):
    """Those that searches go by now."""

    rebuilding: bool
    rebuild: Rebuild | None


class IndexSummary(Struct):
    name: str
    documents: int
    segments: int
    disk_bytes: int
    generation: int
    rebuilding: bool
    error: str | None  # why it cannot be read


class IndexDetails(IndexSummary):
    settings: ServedSettings


class IndexList(Struct):
    indexes: list[IndexSummary]


class Dropped(Struct):
    dropped: str


class SwapRequest(Struct, forbid_unknown_fields=True, rename={"other": "with"}):
    other: str


class Swapped(Struct):
    swapped: list[str]


class KeyRequest(Struct, forbid_unknown_fields=True):
    """`*` stands for every index. `expires` is a time in ISO 8601, or in seconds since 1970."""

    indexes: Names | None = None
    filter: Annotated[list[str], Meta(max_length=64)] | str | None = None
    fields: Names | None = None
    expires: str | float | None = None


class Key(Struct):
    id: str
    indexes: list[str]
    filter: list[str]
    fields: list[str] | None
    expires: str | None


class NewKey(Key):
    """The node keeps only a hash of `key`, and cannot tell it again."""

    key: str
    notes: list[str]


class KeyList(Struct):
    keys: list[Key]


class Revoked(Struct):
    revoked: str


class BudgetChange(Struct, forbid_unknown_fields=True):
    """Each is a size such as `256MB`, or `auto`."""

    memory: str | int | UnsetType = UNSET
    result_cache: str | int | UnsetType = UNSET
    projection_cache: str | int | UnsetType = UNSET
    block_cache: str | int | UnsetType = UNSET


class Budgets(Struct):
    """In bytes."""

    memory: int
    result_cache: int
    projection_cache: int
    block_cache: int


class Copied(Struct, forbid_unknown_fields=True):
    """What a follower has: the hash of its catalog, and the bytes of each segment, by its name."""

    catalog: str = ""
    segments: dict[str, Annotated[int, Meta(ge=0)]] = {}
