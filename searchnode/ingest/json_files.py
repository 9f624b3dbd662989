"""JSON Lines; and JSON that is an array of documents, or several documents over many lines."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import msgspec

from searchnode.errors import InputError
from searchnode.files import BUFFER_SIZE, LONGEST_RECORD, lines_of
from searchnode.ingest.reading import Reading, Records, find_id_name

# A string, a bracket, a bare word; or a quote whose string does not end on its line.
TOKEN = re.compile(rb'"(?:[^"\\\n]++|\\.)*+"|[][{}]|[^][{}",\s]++|"')
# Inside a document only the brackets matter.
TO_NEXT_BRACKET = re.compile(rb'(?:[^][{}"]++|"(?:[^"\\\n]++|\\.)*+")*+([][{}"])')
# Of a file that is one object, as in {"documents": [{...
WRAPPER = re.compile(rb'\{\s*"[^"]*"\s*:\s*\[\s*\{')


def read_json_lines(stream: IO[bytes], reading: Reading) -> Records:
    for number, line in enumerate(lines_of(stream, reading.name), 1):
        # Files that were joined have a mark at the start of each.
        if json := line.removeprefix(codecs.BOM_UTF8).strip():
            yield number, json


def read_json(stream: IO[bytes], reading: Reading) -> Records:
    values = _Splitter(stream, reading.name).values()
    first = list(islice(values, 2))
    if len(first) == 1 and (wrapped := _unwrap(first[0][1], reading)):
        return ((first[0][0], _compact(json)) for json in wrapped)
    return ((line, _compact(json)) for line, json in chain(first, values))


def is_one_document_a_line(head: bytes) -> bool:
    first, _, rest = head.strip().partition(b"\n")
    if first.startswith(b"["):
        return False
    if not rest:
        return not WRAPPER.search(first)
    return first.rstrip().endswith(b"}") or (rest.startswith(b"{") and not WRAPPER.match(head))


def _compact(json: bytes) -> bytes:
    try:
        return msgspec.json.format(json, indent=-1)
    except (msgspec.DecodeError, RecursionError):
        return json  # The writer names the cause.


def _unwrap(json: bytes, reading: Reading) -> list[bytes]:
    """The documents in an object that has no id, and one array of objects."""
    try:
        fields = msgspec.json.decode(json, type=dict[str, msgspec.Raw])
    except (ValueError, RecursionError):
        return []
    arrays = [name for name, value in fields.items() if re.match(rb"\[\s*\{", value)]
    if len(arrays) != 1 or find_id_name(fields, reading.options.id_field):
        return []
    reading.note(f"Took the documents from the array {arrays[0]!r}.")
    return list(map(bytes, msgspec.json.decode(fields[arrays[0]], type=list[msgspec.Raw])))


class _Splitter:
    """Finds where values end, in a window of the file. What is inside them is checked later."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name = stream, name
        self._window = b""
        self._start = 0  # of the value being read, or of the search for one
        self._line = 1  # at `_start`

    def values(self) -> Iterator[tuple[int, bytes]]:
        is_in_array = False
        while token := self._next_token():
            if token == (b"]" if is_in_array else b"["):
                is_in_array = not is_in_array
                self._advance(1)
                continue
            size = self._size_of_nested() if token in (b"{", b"[") else len(token)
            yield self._line, self._window[self._start : self._start + size]
            self._advance(size)
        if is_in_array:
            raise self._error("The array is never closed; the file may be cut short.")

    def _next_token(self) -> bytes:
        while True:
            match = TOKEN.search(self._window, self._start)
            is_whole = match and match[0] != b'"' and match.end() < len(self._window)
            if not is_whole and self._read_more():
                continue
            if match is None:
                return b""
            self._advance(match.start() - self._start)
            return match[0]

    def _size_of_nested(self) -> int:
        size = depth = 0
        while True:
            match = TO_NEXT_BRACKET.match(self._window, self._start + size)
            if match is not None and match[1] != b'"':
                size, depth = match.end() - self._start, depth + (1 if match[1] in b"[{" else -1)
                if not depth:
                    return size
            elif match is not None and self._window.find(b"\n", match.end()) >= 0:
                self._advance(match.end() - self._start)
                raise self._error("A string is not closed on its line.")
            elif not self._read_more():
                raise self._error("The document is never closed; the file may be cut short.")

    def _advance(self, size: int) -> None:
        self._line += self._window.count(b"\n", self._start, self._start + size)
        self._start += size

    def _read_more(self) -> bool:
        kept = len(self._window) - self._start
        if kept > LONGEST_RECORD:
            raise self._error(f"The document does not end within {LONGEST_RECORD >> 20} MB.")
        if more := self._stream.read(max(BUFFER_SIZE, kept)):
            self._window, self._start = self._window[self._start :] + more, 0
        return bool(more)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {self._line}: {cause}")
