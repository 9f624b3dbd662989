"""Reads query logs. No byte and no line stops it: what holds no query is counted and left out."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

import msgspec

from searchnode.errors import InputError, QueryError, SettingError
from searchnode.files import lines_of, open_source
from searchnode.parameters import Search, parse_query_string
from searchnode.replay import synthetic
from searchnode.text import as_utf8

Reader = Callable[[Iterable[str]], Iterator[Search | None]]

# In order of preference, and in any case.
QUERY_NAMES = ("q", "query", "query_text", "querytext", "search", "search_term", "keywords", "text")
TOPIC = re.compile(r"\s*\d+:(.*)")
REQUEST = re.compile(r'"[A-Z]+ (\S+)(?: HTTP/[\d.]+)?" \d{3}\b')
TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d")
SAMPLE_LINES = 100


class Log(NamedTuple):
    searches: list[Search]
    skipped: int  # lines that hold no query
    names: list[str]
    is_synthetic: bool

    def describe(self) -> str:
        kind = "queries with synthetic repetition" if self.is_synthetic else "queries"
        return f"{len(self.searches):,} {kind} from {', '.join(self.names)}"


def read_logs(paths: Sequence[str | Path], log_format: str | None = None) -> Log:
    if log_format is not None and log_format not in READERS:
        raise SettingError(f"There is no format {log_format!r}; choose from {', '.join(READERS)}.")
    searches: list[Search] = []
    names, skipped, is_synthetic = [], 0, False
    for path in paths:
        with open_source(path) as source:
            lines = _lines(lines_of(as_utf8(source, errors="replace").stream, source.name))
            sample = list(islice(lines, SAMPLE_LINES))
            name = log_format or detect_format(sample)
            if sample and sample[0].startswith(synthetic.LABEL):
                name, sample, is_synthetic = "text", sample[1:], True
            found = list(READERS[name](chain(sample, lines)))
        if not any(found):
            raise InputError(
                f"{source.name} holds no queries when read as {name}. "
                f"--format chooses among {', '.join(READERS)}."
            )
        searches += filter(None, found)
        skipped += found.count(None)
        names.append(Path(source.name).name)
    return Log(searches, skipped, names, is_synthetic)


def detect_format(sample: list[str]) -> str:
    def mostly(fits: Callable[[str], object]) -> bool:
        return sum(map(bool, map(fits, sample))) > 0.8 * len(sample)

    if mostly(lambda line: line.lstrip().startswith("{")):
        return "jsonl"
    if mostly(REQUEST.search):
        return "access"
    if mostly(TOPIC.match):
        return "topics"
    if mostly(lambda line: "\t" in line):
        return "tsv"
    if sample and _query_column(next(_csv_rows(sample[:1], _delimiter(sample[0])))) is not None:
        return "csv"
    return "text"


def _lines(stream: Iterable[bytes]) -> Iterator[str]:
    for raw in chain.from_iterable(map(bytes.splitlines, stream)):
        if raw.strip():
            yield _decode(raw).removeprefix("\ufeff")


def _decode(raw: bytes) -> str:
    """Old logs mix encodings from line to line."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _search(text: object) -> Search | None:
    return Search(text.strip()) if isinstance(text, str) and text.strip() else None


def _first_query(values: dict[str, Any]) -> Any:
    lowered = {name.lower(): value for name, value in values.items()}
    return next((lowered[name] for name in QUERY_NAMES if name in lowered), None)


def _read_text(lines: Iterable[str]) -> Iterator[Search | None]:
    return map(_search, lines)


def _read_topics(lines: Iterable[str]) -> Iterator[Search | None]:
    return (_search(match and match[1]) for match in map(TOPIC.match, lines))


def _read_json_lines(lines: Iterable[str]) -> Iterator[Search | None]:
    """A line in the node's own form keeps its parameters."""
    for line in lines:
        try:
            record = msgspec.json.decode(line, type=dict[str, Any])
        except (msgspec.DecodeError, RecursionError):
            yield None
            continue
        try:
            own = {name: record[name] for name in Search.__struct_fields__ if name in record}
            yield msgspec.convert(own, Search)
        except msgspec.ValidationError:
            yield _search(_first_query(record))


def _read_access_log(lines: Iterable[str]) -> Iterator[Search | None]:
    for match in map(REQUEST.search, lines):
        # nginx and Apache write a raw byte as \xHH.
        query_string = match[1].partition("?")[2].replace("\\x", "%") if match else ""
        try:
            yield parse_query_string(query_string.encode())
        except QueryError:
            pairs = (part.partition("=") for part in query_string.split("&"))
            value = _first_query({name: value for name, _, value in pairs}) or ""
            yield _search(_decode(unquote_to_bytes(value.replace("+", " "))))


def _read_tsv(lines: Iterable[str]) -> Iterator[Search | None]:
    return _read_table(line.split("\t") for line in lines)


def _read_csv(lines: Iterable[str]) -> Iterator[Search | None]:
    lines = iter(lines)
    first = next(lines, "")
    return _read_table(_csv_rows(chain([first], lines), _delimiter(first)))


def _delimiter(header: str) -> str:
    return max(",;", key=header.count)


def _csv_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A line at a time, so that an unmatched quote in one query cannot swallow the rest."""
    for line in lines:
        try:
            yield next(csv.reader([line], delimiter=delimiter), [])
        except csv.Error:
            yield []


def _query_column(header: list[str]) -> int | None:
    column: int | None = _first_query({name.strip(): place for place, name in enumerate(header)})
    return column


def _read_table(rows: Iterator[list[str]]) -> Iterator[Search | None]:
    """Without a header the query is last, as in Excite's logs; or second, before AOL's time."""
    header = next(rows, [])
    column = _query_column(header)
    if column is None:
        rows = chain([header], rows)
        column = 1 if _is_aol_row(header) else len(header) - 1
    previous: list[str] = []
    for row in rows:
        # AOL repeats a query's row for each click.
        is_click = _is_aol_row(row) and row[:3] == previous[:3]
        if not is_click:
            yield _search(row[column] if 0 <= column < len(row) else None)
        previous = row


def _is_aol_row(row: list[str]) -> bool:
    return len(row) >= 3 and TIME.match(row[2]) is not None


READERS: dict[str, Reader] = {
    "text": _read_text,
    "topics": _read_topics,
    "tsv": _read_tsv,
    "csv": _read_csv,
    "jsonl": _read_json_lines,
    "access": _read_access_log,
}
