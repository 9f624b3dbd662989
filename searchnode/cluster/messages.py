"""What the integrator and the nodes tell each other. It may change from release to release."""

from pathlib import Path
from typing import TypeVar

import msgspec

from searchnode.cluster.manifest import Manifest
from searchnode.errors import QueryError
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Hit, Result

RANK, FETCH, OPEN, WRITE = "/shard/rank", "/shard/fetch", "/shard/open", "/shard/write"

Message = TypeVar("Message")

encode = msgspec.msgpack.Encoder().encode


class Survey(msgspec.Struct, array_like=True):
    """What a shard must know of the whole collection to answer as one index would."""

    documents: int  # deleted ones too
    tokens: int
    frequencies: dict[bytes, int]
    expansions: dict[tuple[bytes, bytes, int, bool], list[tuple[int, bool, int, bytes]]]
    terms: list[bytes]  # of those that its filters may mean, the ones that any shard has
    # What to try, once it is known that no shard has a match.
    is_id: bool = False
    may_drop_words: bool = False
    missing_words: int = 0


class Rank(msgspec.Struct, array_like=True):
    search: Search
    view: View | None
    survey: Survey
    generation: int
    seconds: float | None  # that are left of the request's deadline


class RankedHit(Hit, gc=False):
    fields: msgspec.Raw  # type: ignore[assignment]


class Ranking(Result, kw_only=True):
    """A shard's best hits, with documents only if those were at hand. Its facets count terms, and
    the one without a name has the terms of its groups for `distinct`."""

    hits: list[RankedHit]  # type: ignore[assignment]
    sort_values: list[list[bytes | None]] = msgspec.field(default_factory=list)


class Fetch(Rank):
    ids: list[str]


class Fetched(msgspec.Struct):
    """For the first of the ids, if time ran out."""

    fields: list[msgspec.Raw]
    snippets: list[str | None]
    highlights: list[dict[str, str] | None]
    partial: bool


class NodeAddress(msgspec.Struct, frozen=True):
    url: str
    machine: str
    pid: int


class Topology(msgspec.Struct):
    """The build that is served, and where. The integrator's workers read it from a file."""

    manifest: Manifest
    # For each shard. An address is None while its process is down.
    nodes: list[list[NodeAddress | None]]
    writers: list[NodeAddress | None]

    def write(self, path: Path) -> None:
        draft = path.with_suffix(".draft")
        draft.write_bytes(msgspec.json.encode(self))
        draft.replace(path)


def received(body: bytes, decoder: "msgspec.msgpack.Decoder[Message]") -> Message:
    try:
        return decoder.decode(body)
    except (ValueError, RecursionError) as error:
        raise QueryError(f"The body is not an integrator's: {error}.", "bad_json") from None
