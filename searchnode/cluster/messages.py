"""What the integrator and the nodes tell each other. It may change from release to release."""

from pathlib import Path

import msgspec

from searchnode.cluster.manifest import Manifest
from searchnode.request import Search
from searchnode.results import Result

RANK, FETCH = "/shard/rank", "/shard/fetch"


class Rank(msgspec.Struct):
    search: Search
    seconds: float | None  # that are left of the request's deadline


class Ranking(Result, kw_only=True):
    """A shard's best hits, without documents. Its facets count every term, and the one
    without a name has the terms of its groups for `distinct`.
    """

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
    nodes: list[list[NodeAddress | None]]  # for each shard, each replica; None while it is down

    def write(self, path: Path) -> None:
        draft = path.with_suffix(".draft")
        draft.write_bytes(msgspec.json.encode(self))
        draft.replace(path)
