"""Brings a file to UTF-8 lines, however it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice
from typing import IO

from searchnode.errors import InputError, SettingError
from searchnode.ingest.source.code_pages import is_windows_1252
from searchnode.ingest.source.files import (
    BUFFER_SIZE,
    LONGEST_RECORD,
    Source,
    chunks_of,
    lines_of,
    peek,
    stream_of,
)

# The longer marks first: UTF-32's begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
UTF_8, WESTERN = "UTF-8", "Windows-1252"
NOT_ASCII = re.compile(r"[^\0-\x7f]")
QUOTED = re.compile(rb'"[^"]*"?')
SWAPPED_BYTES, SWAPPED_TEXT = bytes.maketrans(b"\r\n", b"\n\r"), str.maketrans("\r\n", "\n\r")
# Detection sees the first of these, or the lines, if those are longer, up to the second.
SAMPLE_SIZE, LARGEST_SAMPLE = 256 << 10, 8 << 20
MIN_SAMPLE_LINES = 20
EVIDENCE_SIZE = 1 << 14


class Text:
    """Bytes that make sense in no encoding pass unchanged, for the reader to refuse in place."""

    def __init__(self, source: Source, encoding: str | None = None, errors: str = "strict") -> None:
        self.name = source.name
        known = encoding or wide_encoding(source.head)
        self.encoding = known or UTF_8  # It may turn out to be WESTERN at any line.
        if known is not None:
            source = peek(self.name, stream_of(_transcoded(source, known, errors)))
        if is_marked := source.head.startswith(codecs.BOM_UTF8):
            source.stream.read(len(codecs.BOM_UTF8))
        stream = source.stream
        # Old Macs end a line with CR. The two are swapped, so that a cell's own can be put back.
        unquoted = QUOTED.sub(b"", source.head)
        self._is_swapped = unquoted.count(b"\r") > 2 * unquoted.count(b"\n")
        if self._is_swapped:
            stream = stream_of(chunk.translate(SWAPPED_BYTES) for chunk in chunks_of(stream))
        if known is None and not is_marked:
            stream = stream_of(self._with_western_lines(stream))
        self.sample, following = _sample(stream)
        self.is_sampled_whole = not following
        self.stream = stream_of(chain((self.sample, following), chunks_of(stream)))

    @cached_property
    def sample_lines(self) -> list[str]:
        """Without one that the sample ends within, if there are others."""
        lines = list(map(decode_line, io.BytesIO(self.sample)))
        is_cut = len(lines) > 1 and not (self.is_sampled_whole or self.sample.endswith(b"\n"))
        return lines[:-1] if is_cut else lines

    def lines(self) -> Iterator[str]:
        return map(decode_line, lines_of(self.stream, self.name))

    def as_they_came(self, texts: list[str]) -> list[str]:
        """With their own line breaks."""
        return [text.translate(SWAPPED_TEXT) for text in texts] if self._is_swapped else texts

    def _with_western_lines(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Nothing is recoded once the file has shown itself to be UTF-8."""
        evidence = b""  # the latest lines that were recoded
        for chunk in chunks_of(stream):
            chunk += stream.readline(BUFFER_SIZE)
            if not chunk.isascii():
                if not evidence and _is_mostly_utf8(chunk):
                    yield chunk
                    break
                lines = chunk.split(b"\n")
                strays = b"\n".join(line for line in lines if not _is_utf8(line))
                if strays and is_windows_1252(strays + b"\n" + evidence):
                    chunk, evidence = b"\n".join(map(_western, lines)), strays[-EVIDENCE_SIZE:]
                    self.encoding = WESTERN
            yield chunk
        yield from chunks_of(stream)


def decode(raw: bytes) -> str:
    """Bytes that are not UTF-8 are kept, as surrogates."""
    return raw.decode(errors="surrogateescape")


def decode_line(raw: bytes) -> str:
    """Files that were joined have a byte-order mark at the start of each."""
    return raw.decode(errors="surrogateescape").removeprefix("\ufeff")


def wide_encoding(head: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    if max(even, odd) > len(head[:400]) // 8 and min(even, odd) * 4 < max(even, odd):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _sample(stream: IO[bytes]) -> tuple[bytes, bytes]:
    """With the byte after it. The first line is whole unless it is an array, of any length."""
    sample = stream.read(SAMPLE_SIZE)
    is_first_record = b"\n" not in sample and not sample.lstrip().startswith(b"[")
    sample += stream.readline(LONGEST_RECORD if is_first_record else BUFFER_SIZE)
    while more := stream.read(1):
        if len(sample) >= LARGEST_SAMPLE or sample.count(b"\n") >= MIN_SAMPLE_LINES:
            break
        sample += more + stream.read(SAMPLE_SIZE) + stream.readline(BUFFER_SIZE)
    return sample, more


def _is_mostly_utf8(chunk: bytes) -> bool:
    characters = [match[0] for match in islice(NOT_ASCII.finditer(decode(chunk)), 1000)]
    return 2 * sum("\udc80" <= each <= "\udcff" for each in characters) <= len(characters)


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


def _western(line: bytes) -> bytes:
    try:
        return line if _is_utf8(line) else line.decode("cp1252").encode()
    except UnicodeDecodeError:
        return line


def _transcoded(source: Source, encoding: str, errors: str) -> Iterator[bytes]:
    try:
        b"?".decode(encoding, "ignore")
    except (LookupError, ValueError):
        raise SettingError(f"There is no text encoding {encoding!r}.") from None
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    line = 1
    try:
        for chunk in chunks_of(source.stream):
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(f"{source.name}, line {line}: The text is not {encoding}.") from None
