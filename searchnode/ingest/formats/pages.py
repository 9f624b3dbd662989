"""Files that are one document each: text, Markdown and HTML."""

import re
from collections.abc import Callable

from searchnode.ingest.formats.markup import visible_fields
from searchnode.ingest.source.files import whole
from searchnode.ingest.source.reading import Record, record_of
from searchnode.ingest.source.text import Text, decode

CHARSET = re.compile(rb"""<meta[^>]+charset\s*=\s*["']?([\w-]+)""", re.IGNORECASE)
HEADING = re.compile(r"\s*# +(.+)\n?")


def read_page(file: Text, page_id: str, page_format: str) -> Record:
    (text,) = file.as_they_came([decode(whole(file.stream, page_id))])
    text = re.sub(r"\r\n?", "\n", text)
    return record_of(1, {"id": page_id} | PAGE_FORMATS[page_format](text))


def declared_encoding(head: bytes) -> str | None:
    """An HTML page's, unless it is in UTF-8 whatever it says."""
    match = CHARSET.search(head)
    if match is None or b"\0" in head or (not head.isascii() and "\ufffd" not in _whole(head)):
        return None
    name = match[1].decode().lower()
    # Browsers read these as Windows-1252.
    name = "cp1252" if name in ("iso-8859-1", "latin1", "ascii", "us-ascii") else name
    try:
        return name if not name.startswith("utf") and b"<".decode(name) == "<" else None
    except (LookupError, ValueError):
        return None


def _whole(head: bytes) -> str:
    """The head may end inside a character."""
    return head.decode(errors="replace").removesuffix("\ufffd")


def _markdown(text: str) -> dict[str, str]:
    if heading := HEADING.match(text):
        return {"title": heading[1].strip(), "text": text[heading.end() :].strip()}
    return {"text": text.strip()}


PAGE_FORMATS: dict[str, Callable[[str], dict[str, str]]] = {
    "text": lambda text: {"text": text.strip()},
    "markdown": _markdown,
    "html": visible_fields,
}
