"""What the readers of every format share."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import msgspec

from searchnode.errors import DocumentError, SettingError
from searchnode.index.schema.documents import not_utf8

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
    quotes: bool | None = None  # whether a table's cells may be quoted
    records: str | None = None  # the path of the array that holds them, in JSON
    decimal: str | None = None
    date_format: str | None = None
    missing: str | None = None  # what stands for no number or date
    column: str | None = None  # that holds a log's queries: its name, or its number from 1

    def checked(self, formats: Collection[str]) -> "ReadOptions":
        if self.format not in (None, *formats):
            choices = ", ".join(formats)
            raise SettingError(f"There is no format {self.format!r}; choose from {choices}.")
        delimiter = "\t" if self.delimiter in ("tab", "\\t") else self.delimiter
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise SettingError(f"The delimiter is {delimiter!r}; give one character, or tab.")
        if self.columns is not None and not 0 < len(self.columns) == len(set(self.columns)):
            raise SettingError("Give each of the columns a name of its own, with commas.")
        return self._replace(delimiter=delimiter)


class Reading(NamedTuple):
    """One file's."""

    options: ReadOptions
    note: Callable[[str], None]  # tells the user what was assumed, changed or left out
    names: Collection[str] = ()  # of fields that are expected, which help to tell a header


def find_id_name(names: Iterable[str], wanted: str | None) -> str | None:
    names = list(names)
    if (wanted or ID_NAMES[0]) in names:
        return wanted or ID_NAMES[0]
    by_folded = {name.strip().casefold(): name for name in reversed(names)}
    candidates = ID_NAMES if wanted is None else (wanted.casefold(),)
    return next((by_folded[name] for name in candidates if name in by_folded), None)


def record_of(line: int, document: dict[str, str]) -> Record:
    try:
        return line, msgspec.json.encode(document)
    except UnicodeEncodeError as error:
        return line, not_utf8(ord(error.object[error.start]) & 0xFF)
