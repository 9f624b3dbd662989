"""TREC documents: <DOC>, <DOCNO>an id</DOCNO>, any markup, </DOC>."""

import re

from searchnode.errors import DocumentError
from searchnode.ingest.formats.markup import visible_fields
from searchnode.ingest.source.files import LONGEST_RECORD, lines_of
from searchnode.ingest.source.reading import Reading, Record, Records, record_of
from searchnode.ingest.source.text import Text, decode

EDGE = re.compile(rb"(</?DOC(?:\s[^<>]*)?>)", re.IGNORECASE)
TAG = re.compile(rb"<[^<>]*>")
NUMBER = re.compile(r"<DOCNO>(.*?)</DOCNO>", re.IGNORECASE | re.DOTALL)
TITLE_TAGS = ("title", "headline", "hl", "head", "ti", "doctitle")


def is_trec(head: bytes) -> bool:
    return head.lstrip().startswith(b"<") and b"<DOCNO>" in head.upper() and bool(EDGE.search(head))


def read_trec(text: Text, reading: Reading) -> Records:
    body, start, has_noted = bytearray(), 0, False
    for number, line in enumerate(lines_of(text.stream, text.name), 1):
        for place, part in enumerate(EDGE.split(line)):
            if place % 2 == 0:
                if start and len(body) <= LONGEST_RECORD:
                    body += part
                elif not (start or has_noted) and TAG.sub(b"", part).strip():
                    reading.note(f"Left out text that is in no <DOC>, first on line {number}.")
                    has_noted = True
            elif not part.startswith(b"</"):
                if start:
                    yield start, DocumentError("The <DOC> is not closed before the next one.")
                body, start = bytearray(), number
            else:
                yield _document(start, body) if start else _never_opened(number)
                start = 0
    if start:
        yield start, DocumentError("The <DOC> is never closed; the file may be cut short.")


def _never_opened(line: int) -> Record:
    return line, DocumentError("This </DOC> closes no <DOC>.")


def _document(line: int, body: bytearray) -> Record:
    if len(body) > LONGEST_RECORD:
        return line, DocumentError(f"The document is longer than {LONGEST_RECORD >> 20} MB.")
    markup = decode(bytes(body))
    if (number := NUMBER.search(markup)) is None:
        return line, DocumentError("The document has no <DOCNO>.")
    # In a web page, <head> is no headline.
    tags = ("title",) if "<html" in markup.lower() else TITLE_TAGS
    return record_of(line, {"id": number[1].strip()} | visible_fields(markup, tags))
