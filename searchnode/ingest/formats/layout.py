"""What a file holds: the one detection, for documents, topics and logs alike.

No single sign decides. Each possible reading is tried on a sample, and the one that explains the
most of it wins; the file's name only settles what its content leaves open.
"""

from pathlib import PurePath
from typing import NamedTuple

from searchnode.errors import InputError
from searchnode.ingest.formats.trec import is_trec
from searchnode.ingest.json.layout import START, find_json
from searchnode.ingest.source.files import Source
from searchnode.ingest.source.reading import Reading
from searchnode.ingest.source.text import Text
from searchnode.ingest.tables.layout import AmbiguousError, Table, find_table, may_be_table

JSON_FORMATS, TABLE_FORMATS = ("jsonl", "json"), ("csv", "tsv")
BY_SUFFIX = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "json",
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".trec": "trec",
    ".sgml": "trec",
    ".text": "text",
    ".txt": "text",
    ".markdown": "markdown",
    ".md": "markdown",
    ".html": "html",
    ".htm": "html",
    ".ciff": "ciff",
}
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
NOT_TEXT = {
    b"PK\3\4": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"%PDF-": "a PDF; extract its text",
    b"PAR1": "Parquet; export it as JSON Lines",
    b"\xd0\xcf\x11\xe0": "an old Office file; save it as CSV or text",
}
# Where the name does not say that it is a table, so many of the rows must agree.
LEAST_UNNAMED_FIT = 0.75


class Layout(NamedTuple):
    """Plain lines have no format, but may have a table that fits them too."""

    format: str | None
    table: Table | None = None


def format_by_name(name: str) -> str | None:
    path = PurePath(name.lower())
    return BY_SUFFIX.get(PurePath(path.stem).suffix if path.suffix in COMPRESSED else path.suffix)


def require_text(source: Source) -> None:
    for magic, what in NOT_TEXT.items():
        if source.head.startswith(magic):
            raise InputError(f"{source.name} is {what}.")
    if source.head[257:262] == b"ustar":
        raise InputError(f"{source.name} is a tar archive; unpack it, and name what it holds.")


def detect(text: Text, named: str | None, reading: Reading) -> Layout:
    """`named` is the format that the file's name or media type suggests."""
    options = reading.options
    if (given := options.format) is None:
        if is_trec(text.sample):
            return Layout("trec")
        starts_as_json = START.match(text.sample) is not None
        if named in JSON_FORMATS or starts_as_json or (not named and b'\n{"' in text.sample):
            json = find_json(text)
            # Else the reader, which names what is wrong, would never be reached.
            is_meant = named in JSON_FORMATS or (named is None and starts_as_json)
            if is_meant or json.validity > 0.5:
                return Layout(json.format)
        if named == "trec":
            return Layout(named)
    elif given not in TABLE_FORMATS:
        return Layout(given)
    named = given or named
    is_told = options.delimiter or options.columns or options.header_line
    if named in TABLE_FORMATS or (is_told and named is None):
        table = find_table(text, reading, "\t" if named == "tsv" else ",")
        return Layout("tsv" if table.delimiter == "\t" else "csv", table)
    if named == "text" and not may_be_table(text, reading):
        return Layout(None)
    try:
        table = find_table(text, reading)
    except AmbiguousError:
        return Layout(None)
    return Layout(None, table if table.fit >= LEAST_UNNAMED_FIT else None)
