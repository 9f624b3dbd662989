"""Reads query logs. A line that holds no query is counted and left out."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

import msgspec

from searchnode.base.spelling import folded
from searchnode.errors import InputError, QueryError
from searchnode.index.schema.fields import values_in
from searchnode.index.schema.paths import Paths, paths_in
from searchnode.ingest.formats.layout import JSON_FORMATS, TABLE_FORMATS, detect, format_by_name
from searchnode.ingest.json.layout import read_records
from searchnode.ingest.queries import synthetic
from searchnode.ingest.queries.columns import (
    is_aol_row,
    open_text,
    query_column,
    query_name,
    readable,
)
from searchnode.ingest.queries.times import OF_A_WEB_SERVER, TIME_NAMES
from searchnode.ingest.source.files import open_source
from searchnode.ingest.source.findings import Findings
from searchnode.ingest.source.reading import Reading, ReadOptions
from searchnode.ingest.source.text import Text, decode
from searchnode.ingest.tables.cells import DATE, NUMBER, WORDS, column_kind
from searchnode.ingest.tables.layout import Table
from searchnode.ingest.tables.records import ROW_COUNT, RULE, AnotherTableError, data_rows
from searchnode.ingest.tables.rows import BadQuoteError
from searchnode.query.parameters import parse_query_string
from searchnode.request import Search

FORMATS = ("text", "topics", "tsv", "csv", "jsonl", "json", "access")
# In the line of a web server, or by itself.
REQUEST = re.compile(
    r'"[A-Z]+ (\S+)(?: HTTP/[\d.]+)?" \d{3}\b|^((?:https?://|/)[^\s?]*+\?[^\s=]++=\S*+)\s*$'
)
TOPIC = re.compile(r"\s*\d+:(.*)")
CLOCK = re.compile(r"\d\d?:\d\d\b")
PRIORITY = re.compile(r"\s*\d+:\d:(.*)")  # As in TREC's Million Query track.
NUMBERED = re.compile(r"([ \t]*\d+)[.)]? +(\S.*)")
CLOCK_TIME = r"\[?(?:\d{4}[-/]\d\d[-/]\d\d[ T])?\d\d:\d\d[\d:.,Z+\]-]*"
TIMED = re.compile(rf"({CLOCK_TIME}|1\d{{9}}(?:\.?\d{{3}})?)(?: -)? +(\S.*)")
MILLISECONDS = re.compile(r"\S+ [\d:]+,\d{3} ")  # Python's logging puts a comma before them.
# Of a log of one column. People also search for `text` or `sql query`.
HEADING = re.compile(
    r'[\s"]*(q|search|((search|top|user)[ _]?)?(query|queries|terms?|keywords?))[\s"]*',
    re.IGNORECASE,
)
SAMPLE_LINES = 300

Entry = tuple[Search | None, object]  # with its time as the log has it, or None
Searches = Iterator[Entry]
Found = tuple[str, Searches]  # with words for the layout


class Log(NamedTuple):
    searches: list[Search]
    skipped: int  # lines that hold no query
    names: list[str]
    is_synthetic: bool
    layouts: list[str]  # of each file
    notes: list[str]
    times: list[object]  # of each search, as the log has it; or None

    def describe(self) -> str:
        kind = "queries with synthetic repetition" if self.is_synthetic else "queries"
        files = (f"{name} ({how})" for name, how in zip(self.names, self.layouts, strict=True))
        return f"{len(self.searches):,} {kind} from {', '.join(files)}"

    def facts(self) -> dict[str, Any]:
        """For a report in JSON."""
        return {"synthetic": self.is_synthetic, "detected": self.layouts}


def read_logs(paths: Sequence[str | Path], options: ReadOptions | str | None = None) -> Log:
    """In place of the options, a format will do."""
    options = options if isinstance(options, ReadOptions) else ReadOptions(options)
    options = options.checked(FORMATS)
    searches: list[Search] = []
    times: list[object] = []
    names, layouts, skipped, is_synthetic, findings = [], [], 0, False, Findings()
    for path in paths:
        with open_source(path) as source:
            expected = list(filter(None, [options.column]))
            reading = Reading(options, partial(findings.add, source.name), expected)
            text = open_text(source, reading)
            if text.sample.startswith(synthetic.LABEL.encode()):
                is_synthetic, (layout, each) = True, _read_below(text, reading, 1, "its label")
            else:
                layout, each = _read(text, reading)
            found = list(each)
        if not any(search for search, _ in found):
            raise InputError(
                f"{source.name} holds no queries when read as {layout}. --column names the "
                f"column or key that has them, and --format one of {', '.join(FORMATS)}."
            )
        searches += (search for search, _ in found if search)
        times += (time for search, time in found if search)
        skipped += sum(search is None for search, _ in found)
        names.append(Path(source.name).name)
        layouts.append(f"{layout}, in {text.encoding}")
    return Log(searches, skipped, names, is_synthetic, layouts, findings.lines(), times)


def _read(text: Text, reading: Reading) -> Found:
    lines = list(islice(filter(str.strip, text.sample_lines), SAMPLE_LINES))

    def share(fits: Callable[[str], object]) -> float:
        return sum(map(bool, map(fits, lines))) / max(len(lines), 1)

    given = reading.options.format
    if given == "access" or (given is None and share(REQUEST.search) > 0.5):
        return "access: the requests of a web server", _read_access_log(text, reading)
    if given == "topics" or (given is None and share(TOPIC.match) > 0.8):
        pattern = PRIORITY if share(PRIORITY.match) == 1 else TOPIC
        if given or share(CLOCK.match) < 1:
            return "topics: a number, a colon and a query", _read_lines(text, reading, pattern)
    named = format_by_name(text.name)
    name, table = detect(text, named if named in TABLE_FORMATS else None, reading)
    if name in JSON_FORMATS:
        return _read_json(text, name, named, reading)
    is_table = table is not None and table.rows and _is_table(table, name, reading)
    if table is not None and is_table and (given or share(MILLISECONDS.match) < 0.8):
        return _read_table(text, table, reading)
    if given is None and share(TIMED.match) > 0.8:
        return "text: a time and a query on each line", _read_lines(text, reading, TIMED)
    if given is None and _is_numbered(lines):
        return "text: a number and a query on each line", _read_lines(text, reading, NUMBERED)
    if given is None and (above := _lines_of_heading(text.sample_lines)):
        return _read_below(text, reading, above, repr(lines[above - 1].strip()[:40]))
    return "text: a query on each line", _read_lines(text, reading)


def _is_table(table: Table, name: str | None, reading: Reading) -> bool:
    """Queries have commas too. So it takes a name that says so, a header, tabs, or figures."""
    has_name = query_name(table.names, reading.options.column) is not None and not table.header.data
    if len(table.names) == 1:
        return name is not None
    kinds = {column_kind([row[n] for row in table.rows if n < len(row)]) for n in (0, 1, -1)}
    has_figures = not table.is_prose and not kinds.isdisjoint((NUMBER, DATE)) and WORDS in kinds
    return bool(name or has_name or has_figures or table.is_certain or table.delimiter == "\t")


def _is_numbered(lines: list[str]) -> bool:
    """By their ranks, or by their counts as `uniq -c` writes them. Queries may start with years."""
    matches = list(map(NUMBERED.match, lines))
    numbers = [match[1] for match in matches if match and len(match[1]) < 19]
    if not lines or len(numbers) < len(lines):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(numbers)]
    is_padded = all(len(number) >= 4 and number[0] == " " for number in numbers)
    is_ranked = set(steps) == {1} and (len(steps) > 2 or int(numbers[0]) < 2)
    return is_padded or is_ranked or (len(steps) > 2 and max(steps) <= 0 < -min(steps))


def _lines_of_heading(lines: list[str]) -> int:
    """Of one column: its header, with any title that an empty line or a # sets apart."""
    filled = 0
    for before, line in islice(pairwise(["", *lines]), 10):
        filled += bool(line.strip())
        if (not before.strip() or before.startswith("#")) and HEADING.fullmatch(line):
            return filled
    return 0


def _search(text: object, reading: Reading) -> Search | None:
    query = text.strip() if isinstance(text, str) else ""
    return Search(readable(query, reading)) if query else None


def _time_name(names: tuple[str, ...]) -> str | None:
    known = {folded(name): name for name in names}
    return next((known[name] for name in TIME_NAMES if name in known), None)


def _lines(text: Text) -> Iterable[str]:
    """Some logs end a few of their lines with CR alone."""
    return (part for line in text.lines() for part in line.split("\r") if part.strip())


def _read_lines(text: Text, reading: Reading, pattern: re.Pattern[str] | None = None) -> Searches:
    for line in _lines(text):
        if pattern is None:
            yield _search(line, reading), None
        else:
            match = pattern.match(line)
            time = match[1] if match and pattern is TIMED else None
            yield _search(match and match[pattern.groups], reading), time


def _read_below(text: Text, reading: Reading, above: int, heading: str) -> Found:
    below = islice(_read_lines(text, reading), above, None)
    searches = (
        (s, None) for s, _ in below if not (s and (RULE.fullmatch(s.q) or ROW_COUNT.fullmatch(s.q)))
    )
    return f"text: a query on each line below {heading}", searches


def _read_json(text: Text, name: str, named: str | None, reading: Reading) -> Found:
    """A record in the node's own form keeps its parameters."""
    layout, records = read_records(text, name, named, reading)
    wanted = reading.options.column
    key_among = lru_cache(256)(lambda names: query_name(names, wanted))
    keys: dict[str, None] = {}

    def searches_in(record: Any) -> list[Search | None]:
        if isinstance(record, list):  # A row.
            texts = [cell for cell in record if isinstance(cell, str)]
            if wanted and wanted.isascii() and wanted.isdigit():
                texts = record[int(wanted[:9]) - 1 :][:1]
            return [_search(texts[0], reading) if len(texts) == 1 else None]
        if not isinstance(record, dict):
            return [_search(record, reading)]
        if (key := key_among(tuple(record))) is None:
            key = key_among(tuple(paths_in(record)))
        if key is None:
            return [None]
        keys[key] = None
        with suppress(msgspec.ValidationError):
            own = {name: record[name] for name in Search.__struct_encode_fields__ if name in record}
            return [msgspec.convert(own if key == "q" else None, Search)]
        found = [value for _, member in Paths({key: 0}).find(record) for value in values_in(member)]
        return [_search(value, reading) for value in found or [None]]

    searches: list[Entry] = []
    time_among, indexes = lru_cache(256)(_time_name), set()
    for _, json in records:
        assert isinstance(json, bytes)
        try:
            record, time = msgspec.json.decode(readable(decode(json), reading)), None
            if isinstance(record, dict):
                time = record.get(time_among(tuple(record)))
                indexes |= {str(record.get("index"))} if "request_id" in record else set()
            searches += ((search, time) for search in searches_in(record))
        except (msgspec.DecodeError, RecursionError):
            searches.append((None, None))
    if len(indexes) > 1:
        reading.note(f"It has the searches of {len(indexes):,} indexes, and all were taken.")
    where = f", with the queries in {' and '.join(map(repr, islice(keys, 3)))}" * bool(keys)
    return f"{name}: {layout}{where}", iter(searches)


def _read_access_log(text: Text, reading: Reading) -> Searches:
    for match in map(REQUEST.search, _lines(text)):
        # nginx and Apache write a raw byte as \xHH.
        path, _, query_string = (match[1] or match[2] if match else "").partition("?")
        raw = query_string.replace("\\x", "%").encode(errors="surrogateescape")
        pairs = (part.partition(b"=") for part in raw.split(b"&"))
        values, search = {decode(name): value for name, _, value in pairs}, None
        if ("q" in values or (raw and path.endswith("/search"))) and not reading.options.column:
            with suppress(QueryError):
                search = parse_query_string(raw)
        value = values.get(query_name(values, reading.options.column) or "", b"")
        search = search or _search(decode(unquote_to_bytes(value.replace(b"+", b" "))), reading)
        time = match and OF_A_WEB_SERVER.search(match.string)
        yield search, time[1] if time else None


def _read_table(text: Text, table: Table, reading: Reading) -> Found:
    header, wanted, width = table.header, reading.options.column, len(table.names)
    is_named = query_name(table.names, wanted) is not None
    has_header = not header.data and (is_named or header.evidence > 0)
    if width == 1 and wanted is None:
        has_header = HEADING.fullmatch(table.names[0]) is not None
    has_header |= reading.options.header_line is not None
    names, rows = table.names if has_header else [], table.rows[header.place + has_header :]
    column = query_column(text.name, names, rows, wanted) if width > 1 or wanted else 0
    timed = names.index(name) if (name := _time_name(tuple(names))) else None
    if timed is None and rows and table.delimiter == "\t" and is_aol_row(rows[0]):
        timed = 2

    def searches() -> Searches:
        previous: list[str] = []
        for line, row in data_rows(text, table, has_header, reading):
            if isinstance(row, AnotherTableError):
                return reading.note(f"Left out the other table, which starts on line {line}.")
            cells = row.line.split(table.delimiter) if isinstance(row, BadQuoteError) else row
            assert isinstance(cells, list)
            if any(cells[width:]) and table.delimiter != "\t":  # A query that was not quoted.
                end = len(cells) - (width - column - 1)
                cells[column:end] = [f"{table.delimiter} ".join(cells[column:end])]
            if table.delimiter == "\t" and is_aol_row(cells) and cells[:3] == previous[:3]:
                reading.note("Took rows with the same user, query and time for one search.")
            else:
                query = cells[column] if column < len(cells) else ""
                time = cells[timed] if timed is not None and timed < len(cells) else None
                yield None if query.startswith("Total: ") else _search(query, reading), time
            previous = cells

    where = repr(names[column][:40]) if any(names[column : column + 1]) else column + 1
    name = "tsv" if table.delimiter == "\t" else "csv"
    return f"{name}: {table.describe()}, with the queries in column {where}", searches()
