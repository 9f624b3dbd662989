"""What a server's workers and its writer tell each other."""

from typing import Any

import msgspec

from searchnode import errors
from searchnode.errors import SearchnodeError
from searchnode.ingest.source.reading import ReadOptions
from searchnode.updates.wording import for_http

LONGEST_BODY = 100 << 20  # as it is sent, and decompressed
HEAD_SIZE = 8
ANY_VERSION = "*"


class Change(msgspec.Struct, kw_only=True, tag=True):
    """Of documents. Those that wait together share a commit."""

    body: bytes = b""
    codings: list[str] = []
    creates: bool = False  # the index, if there is none
    if_match: list[str] | None = None
    if_none_match: list[str] | None = None
    epoch: str = ""  # of a shard's writer


class Upload(Change, kw_only=True):
    likely_format: str | None = None
    options: ReadOptions = ReadOptions()
    skip_bad: bool = False
    merges: bool = False


class Put(Change, kw_only=True):
    id: str


class Patch(Change, kw_only=True):
    id: str


class Delete(Change, kw_only=True):
    id: str


class DeleteMatching(Change, kw_only=True):
    filters: list[str]
    terms: list[bytes] | None = None  # For a shard: those of the filters that any shard has.


class Edit(msgspec.Struct, array_like=True):
    key: bytes
    json: bytes | None  # None deletes it.
    id_field: str = ""
    is_new: bool = False  # It must not replace a document.


class Edits(Change, kw_only=True):
    """A shard's part of an upload, which the integrator has read."""

    edits: list[Edit]
    merges: bool = False


class Create(msgspec.Struct, tag=True):
    settings: dict[str, Any]


class ChangeSettings(msgspec.Struct, tag=True):
    settings: dict[str, Any]


class Drop(msgspec.Struct, tag=True):
    pass


class Swap(msgspec.Struct, tag=True):
    other: str


class Resume(msgspec.Struct, tag=True):
    """Starts any rebuild that is due and is not under way."""


Write = (
    Upload
    | Put
    | Patch
    | Delete
    | DeleteMatching
    | Edits
    | Create
    | ChangeSettings
    | Drop
    | Swap
    | Resume
)


class Order(msgspec.Struct, tag=True):
    number: int
    directory: bytes
    write: Write


class Outcome(msgspec.Struct):
    body: bytes = b""
    status: int = 200
    etag: str | None = None


class Reply(msgspec.Struct, tag=True):
    number: int
    outcome: Outcome | None = None
    error: tuple[str, str, str] | None = None  # its class in errors.py, its message and its code

    @classmethod
    def of(cls, number: int, outcome: Outcome | SearchnodeError) -> "Reply":
        if isinstance(outcome, Outcome):
            return cls(number, outcome)
        return cls(number, error=(type(outcome).__name__, for_http(outcome.message), outcome.code))

    def unpacked(self) -> Outcome | SearchnodeError:
        kind, message, code = self.error or ("", "", "")
        return self.outcome or getattr(errors, kind, SearchnodeError)(message, code)


class Coming(msgspec.Struct, tag=True):
    """A commit that is about to be announced. A worker opens it, and sends this back."""

    directory: bytes
    token: bytes


def framed(message: Order | Reply | Coming) -> tuple[bytes, bytes]:
    encoded = msgspec.msgpack.encode(message)
    return len(encoded).to_bytes(HEAD_SIZE), encoded
