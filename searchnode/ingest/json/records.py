"""JSON Lines; and JSON that is an array of documents, or several documents over many lines."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

import msgspec

from searchnode.errors import InputError
from searchnode.ingest.source.files import BUFFER_SIZE, LONGEST_RECORD, lines_of
from searchnode.ingest.source.reading import Records

# A string, a bracket, a bare word; or a quote whose string does not end on its line.
TOKEN = re.compile(rb'"(?:[^"\\\n]++|\\.)*+"|[][{}]|[^][{}",\s]++|"')
# Inside a document only the brackets matter.
TO_NEXT_BRACKET = re.compile(rb'(?:[^][{}"]++|"(?:[^"\\\n]++|\\.)*+")*+([][{}"])')


def read_json_lines(stream: IO[bytes], name: str) -> Records:
    for number, line in enumerate(lines_of(stream, name), 1):
        # Files that were joined have a mark at the start of each.
        if json := line.removeprefix(codecs.BOM_UTF8).strip():
            yield number, json


def read_json(stream: IO[bytes], name: str) -> Records:
    return ((line, _compact(json)) for line, json in _Splitter(stream, name).values())


def _compact(json: bytes) -> bytes:
    try:
        return msgspec.json.format(json, indent=-1)
    except (msgspec.DecodeError, RecursionError):
        return json  # The writer names the cause.


class _Splitter:
    """Finds where values end, in a window of the file. What is inside them is checked later."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name = stream, name
        self._window = b""
        self._start = 0  # of the value being read, or of the search for one
        self._line = 1  # at `_start`
        self._count = 0  # of the values so far

    def values(self) -> Iterator[tuple[int, bytes]]:
        is_in_array = False
        while token := self._next_token():
            if token == (b"]" if is_in_array else b"["):
                is_in_array = not is_in_array
                self._advance(1)
                continue
            if token == codecs.BOM_UTF8:
                self._advance(len(token))
                continue
            size = self._size_of_nested() if token in (b"{", b"[") else len(token)
            yield self._line, self._window[self._start : self._start + size]
            self._advance(size)
            self._count += 1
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
        place = f"This is record {self._count + 1:,}."
        return InputError(f"{self._name}, line {self._line}: {cause} {place}")
