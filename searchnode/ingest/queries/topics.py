"""Reads researchers' topics: an id and a query each."""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import msgspec

from searchnode.base.spelling import folded
from searchnode.errors import InputError
from searchnode.ingest.formats.layout import JSON_FORMATS, TABLE_FORMATS, detect, format_by_name
from searchnode.ingest.json.layout import read_records
from searchnode.ingest.queries.columns import open_text, query_column, query_name, readable
from searchnode.ingest.source.files import open_source, whole
from searchnode.ingest.source.reading import Reading, ReadOptions
from searchnode.ingest.source.text import Text, decode
from searchnode.ingest.tables.cells import CODE, NUMBER, column_kind
from searchnode.ingest.tables.layout import Table
from searchnode.ingest.tables.records import data_rows

# TREC's <top>, the <topic> of its Web track, and Indri's <query>.
ELEMENTS = ("top", "topic", "query")
ID_TAGS = ("num", "number", "id", "qid")
QUERY_TAGS = ("query", "title", "text", "summary", "question")
MARKUP = re.compile(rb"^[ \t]*<", re.MULTILINE)
CDATA = re.compile(r"<!\[CDATA\[((?:[^\]]|\](?!\]>))*+)(?:\]\]>|\Z)")
ID_ATTRIBUTE = re.compile(r"""\b(?:number|num|id|qid)\s*=\s*["']?([^"'\s>]+)""", re.IGNORECASE)
LABEL = re.compile(r"\s*(Number|Topic):", re.IGNORECASE)
# As `folded` gives them.
ID_NAMES = ("id", "qid", "queryid", "topicid", "topic", "number", "num")
LINES = {
    "a tab": re.compile(r"\s*(\S+) *\t(.*)"),
    "a priority between colons": re.compile(r"\s*(\d+):\d:(.*)"),
    "a colon": re.compile(r"\s*([^\s:]+)\s*:(.*)"),
    "a space": re.compile(r"\s*(\S{0,99}?\d\w*+)[.)]? +(.*)"),
}

Topics = Iterator[tuple[int, tuple[str, str] | None]]  # with the line of each


def read_topics(
    path: str, options: ReadOptions | None = None, note: Callable[[str], None] = lambda text: None
) -> dict[str, str]:
    """`note` hears what was detected."""
    topics = []
    with open_source(path) as source:
        options = (options or ReadOptions()).checked(())
        reading = Reading(options, lambda text: note(f"{source.name}: {text}"), ID_NAMES)
        text = open_text(source, reading)
        layout, found = _read(text, reading)
        for line, topic in found:
            if topic is None or len(topic[0].split()) != 1:
                raise InputError(
                    f"{source.name}, line {line}: A topic is an id without spaces, and a query. "
                    f"The file was read as {layout}."
                )
            id, query = (" ".join(readable(part, reading).split()) for part in topic)
            topics.append((id, query))
    for id, count in Counter(id for id, _ in topics).items():
        if count > 1:
            raise InputError(f"{source.name} has the topic {id[:40]!r} {count} times.")
    if not topics:
        raise InputError(f"{source.name} holds no topics.")
    reading.note(f"Read as {layout}, in {text.encoding}.")
    return dict(topics)


def _read(text: Text, reading: Reading) -> tuple[str, Topics]:
    for tag in ELEMENTS if MARKUP.search(text.sample) else ():
        if f"</{tag}>".encode() in text.sample.lower():
            markup = decode(whole(text.stream, text.name))
            return f"<{tag}> elements", _elements(markup, tag, reading)
    named = format_by_name(text.name)
    name, table = detect(text, named if named in TABLE_FORMATS else None, reading)
    if name in JSON_FORMATS:
        layout, records = read_records(text, name, named, reading)
        return layout, (
            (line, topic) for line, json in records for topic in _json_topics(json, reading)
        )
    if table is not None and len(table.names) > 1:
        header, options = table.header, reading.options
        is_named = _id_name(table.names) or query_name(table.names, options.column)
        stands_out = header.evidence > 0 and _has_ids(table.rows[1:])  # As `Nr` does above numbers.
        has_header = not header.data and (bool(is_named) or stands_out)
        if has_header or options.delimiter or options.column or _needs_splitting(table):
            return _table(text, table, has_header or options.header_line is not None, reading)
    lines = list(filter(str.strip, text.sample_lines))
    best = max(LINES, key=lambda name: sum(map(bool, map(LINES[name].match, lines))))
    return f"lines of an id, {best} and a query", _lines(text, LINES[best])


def _has_ids(rows: list[list[str]]) -> bool:
    ids = [row[0] for row in rows]
    return column_kind(ids) in (NUMBER, CODE) and not any(" " in id or ":" in id for id in ids)


def _needs_splitting(table: Table) -> bool:
    """Whether it is more than plain lines of an id, a tab and a query."""
    is_plain = table.delimiter == "\t" and len(table.names) == 2 and not table.quotes
    return _has_ids(table.rows) and not is_plain


def _elements(markup: str, tag: str, reading: Reading) -> Topics:
    """Older files close no tag but the topic's own, so an XML parser would refuse them."""
    line, done = 1, 0
    tags = (reading.options.column,) if reading.options.column else QUERY_TAGS
    markup = CDATA.sub(lambda data: html.escape(data[1]), markup)
    pattern = rf"<{tag}(\s[^<>]*)?>(.*?)(</{tag}>|(?=<{tag}[\s>])|\Z)"
    for element in re.finditer(pattern, markup, re.DOTALL | re.IGNORECASE):
        line, done = line + markup.count("\n", done, element.start()), element.start()
        attribute = ID_ATTRIBUTE.search(element[1] or "")
        id = attribute[1] if attribute else _content(element[2], ID_TAGS)
        query = _content(element[2], tags) if "<" in element[2] else html.unescape(element[2])
        # The judgments of early tracks leave out the topics' leading zeros.
        yield line, (id.split()[0].lstrip("0") or "0", query) if id and query is not None else None


def _content(element: str, tags: Iterable[str]) -> str | None:
    for tag in tags:
        pattern = rf"<(?:\w\w-)?{re.escape(tag)}(?:\s[^<>]*)?>([^<]*)"  # CLEF has <EN-title>.
        if match := re.search(pattern, element, re.IGNORECASE):
            label = LABEL.match(match[1])
            return html.unescape(match[1][label.end() if label else 0 :]).strip()
    return None


def _id_name(names: Iterable[str]) -> str | None:
    by_folded = {folded(name): name for name in names}
    likely = (name for name in by_folded if name.endswith("id"))
    return next((by_folded[name] for name in (*ID_NAMES, *likely) if name in by_folded), None)


def _table(text: Text, table: Table, has_header: bool, reading: Reading) -> tuple[str, Topics]:
    names = table.names if has_header else []
    ids = names.index(name) if (name := _id_name(names)) else 0
    rows = [["0" if n == ids else cell for n, cell in enumerate(row)] for row in table.rows]
    body = rows[table.header.place + has_header :]
    queries = query_column(text.name, names, body, reading.options.column, takes_first=True)

    def topic_in(cells: object) -> tuple[str, str] | None:
        if not isinstance(cells, list) or any(cells[len(table.names) :]):
            return None
        return (cells[ids], cells[queries]) if max(ids, queries) < len(cells) else None

    topics = ((line, topic_in(row)) for line, row in data_rows(text, table, has_header, reading))
    where = f"the ids in column {ids + 1} and the queries in column {queries + 1}"
    return f"{table.describe()}, with {where}", topics


def _lines(text: Text, likeliest: re.Pattern[str]) -> Topics:
    patterns = (likeliest, LINES["a tab"], LINES["a colon"])
    for number, line in enumerate(text.lines(), 1):
        if line.strip():
            match = next(filter(None, (pattern.match(line) for pattern in patterns)), None)
            yield number, (match[1], match[2]) if match else None


def _json_topics(json: object, reading: Reading) -> list[tuple[str, str] | None]:
    """An object is one topic, or has the query of each under its id."""
    assert isinstance(json, bytes)
    try:
        record = msgspec.json.decode(readable(decode(json), reading), type=dict[str, object])
    except (msgspec.DecodeError, RecursionError):
        return [None]
    id_name, name = _id_name(record), query_name(record, reading.options.column)
    if id_name is None and name is None and column_kind(list(record)) in (NUMBER, CODE):
        return [(id, query) if isinstance(query, str) else None for id, query in record.items()]
    id, query = record.get(id_name or ""), record.get(name or "")
    return [(str(id), query) if type(id) in (str, int) and isinstance(query, str) else None]
