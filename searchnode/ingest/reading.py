"""What the readers of every format share."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec

from searchnode.errors import DocumentError
from searchnode.index.documents import not_utf8

# The line where a record starts, and its JSON or what is wrong with it.
Record = tuple[int, bytes | DocumentError]
Records = Iterator[Record]

# What an id is called, in order of preference and in any case, unless the user names one.
ID_NAMES = ("id", "_id", "docid", "doc_id", "docno")


class ReadOptions(NamedTuple):
    """Each settles something that is otherwise detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    columns: list[str] | None = None  # of a table without a header
    header_line: int | None = None
    id_field: str | None = None


class Reading(NamedTuple):
    """One file's."""

    name: str
    options: ReadOptions
    note: Callable[[str], None]  # tells the user what was assumed


def find_id_name(names: Iterable[str], wanted: str | None) -> str | None:
    names = list(names)
    if (wanted or ID_NAMES[0]) in names:
        return wanted or ID_NAMES[0]
    by_folded = {name.strip().casefold(): name for name in reversed(names)}
    candidates = ID_NAMES if wanted is None else (wanted.casefold(),)
    return next((by_folded[name] for name in candidates if name in by_folded), None)


def decode(raw: bytes) -> str:
    """Bytes that are not UTF-8 are kept, for `record_of` to refuse."""
    return raw.decode(errors="surrogateescape")


def record_of(line: int, document: dict[str, str]) -> Record:
    try:
        return line, msgspec.json.encode(document)
    except UnicodeEncodeError as error:
        return line, not_utf8(ord(error.object[error.start]) & 0xFF)
