"""Brings a file to UTF-8, however it was saved."""

import codecs
from collections.abc import Iterator

from searchnode.errors import InputError, SettingError
from searchnode.files import Source, chunks_of, peek, stream_of

# The longer marks first: UTF-32's begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(source: Source, encoding: str | None = None, errors: str = "strict") -> Source:
    """Drops a byte-order mark. Bytes that show no other encoding pass unchanged and unchecked."""
    encoding = encoding or wide_encoding(source.head)
    if encoding is not None:
        source = peek(source.name, stream_of(_transcoded(source, encoding, errors)))
    if source.head.startswith(codecs.BOM_UTF8):
        source.stream.read(len(codecs.BOM_UTF8))
        return source._replace(head=source.head.removeprefix(codecs.BOM_UTF8))
    return source


def wide_encoding(head: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    if max(even, odd) > len(head[:400]) // 8 and min(even, odd) * 4 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(source: Source, encoding: str, errors: str) -> Iterator[bytes]:
    try:
        b"?".decode(encoding, "ignore")
    except LookupError:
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
