"""Reads researchers' topics: an id and a query each."""

import re
from collections import Counter
from collections.abc import Iterator

import msgspec

from searchnode.errors import InputError
from searchnode.files import open_source, whole
from searchnode.text import as_utf8, with_western_lines

TREC_TOPIC = re.compile(r"<top>(.*?)</top>", re.DOTALL | re.IGNORECASE)
TREC_NUMBER = re.compile(r"<num>\s*(?:Number:)?\s*([^\s<]+)", re.IGNORECASE)
TREC_TITLE = re.compile(r"<title>\s*(?:Topic:)?([^<]*)", re.IGNORECASE)
LINE = re.compile(r"\s*([^\s:]+)\s*:(.*)")
HEADER = re.compile(r"\w*id\t(query|text|title)\b", re.IGNORECASE)
ID_NAMES, TEXT_NAMES = ("_id", "id", "qid", "query_id"), ("text", "query", "q", "title")


def read_topics(path: str) -> dict[str, str]:
    """From TREC's <top> elements, or lines of `id<tab>query`, `id:query` or JSON."""
    with open_source(path) as source:
        content = whole(with_western_lines(as_utf8(source), lambda note: None).stream, source.name)
    text = content.decode(errors="replace")
    topics = []
    for line, topic in (_elements if TREC_TOPIC.search(text) else _lines)(text):
        if topic is None or len(topic[0].split()) != 1:
            raise InputError(
                f"{source.name}, line {line}: A topic is an id without spaces, and a query."
            )
        topics.append((topic[0].strip(), " ".join(topic[1].split())))
    for id, count in Counter(id for id, _ in topics).items():
        if count > 1:
            raise InputError(f"{source.name} has the topic {id[:40]!r} {count} times.")
    if not topics:
        raise InputError(f"{source.name} holds no topics.")
    return dict(topics)


def _elements(text: str) -> Iterator[tuple[int, tuple[str, str] | None]]:
    line, done = 1, 0
    for element in TREC_TOPIC.finditer(text):
        line, done = line + text.count("\n", done, element.start()), element.start()
        number, title = TREC_NUMBER.search(element[1]), TREC_TITLE.search(element[1])
        # The judgments of early tracks leave out the topics' leading zeros.
        yield line, (number[1].lstrip("0") or "0", title[1]) if number and title else None


def _lines(text: str) -> Iterator[tuple[int, tuple[str, str] | None]]:
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or (number == 1 and HEADER.match(line)):
            continue
        if line.lstrip().startswith("{"):
            yield number, _json_topic(line)
        elif "\t" in line:
            id, _, query = line.partition("\t")
            yield number, (id, query)
        else:
            yield number, (match[1], match[2]) if (match := LINE.match(line)) else None


def _json_topic(line: str) -> tuple[str, str] | None:
    try:
        record = msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return None
    id, query = (
        next((record[n] for n in names if n in record), None) for names in (ID_NAMES, TEXT_NAMES)
    )
    return (str(id), query) if isinstance(id, str | int) and isinstance(query, str) else None
