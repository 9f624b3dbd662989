"""TREC documents: <DOC>, <DOCNO>an id</DOCNO>, any markup, </DOC>."""

import re
from typing import IO

from searchnode.errors import DocumentError
from searchnode.files import LONGEST_RECORD, lines_of
from searchnode.ingest.markup import visible_fields
from searchnode.ingest.reading import Reading, Record, Records, decode, record_of

EDGE = re.compile(rb"(</?DOC(?:\s[^<>]*)?>)", re.IGNORECASE)
NUMBER = re.compile(r"<DOCNO>(.*?)</DOCNO>", re.IGNORECASE | re.DOTALL)
TITLE_TAGS = ("title", "headline", "hl", "head", "ti", "doctitle")


def is_trec(head: bytes) -> bool:
    return head.lstrip().startswith(b"<") and b"<DOCNO>" in head.upper() and bool(EDGE.search(head))


def read_trec(stream: IO[bytes], reading: Reading) -> Records:
    body, start = bytearray(), 0
    for number, line in enumerate(lines_of(stream, reading.name), 1):
        for place, part in enumerate(EDGE.split(line)):
            if place % 2 == 0:
                if start and len(body) <= LONGEST_RECORD:
                    body += part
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
