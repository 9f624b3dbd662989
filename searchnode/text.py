"""Brings a file to UTF-8, however it was saved."""

import codecs
import re
from collections.abc import Callable, Iterator

from searchnode.errors import InputError, SettingError
from searchnode.files import BUFFER_SIZE, Source, chunks_of, peek, stream_of

# The longer marks first: UTF-32's begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_ASCII = re.compile(r"[^\0-\x7f]")
# How other code pages look in Windows-1252: undefined bytes, long runs that are not ASCII, and
# signs inside words.
NOT_WESTERN = re.compile(r"[\ufffdþÿ]|[¡-ÿ]{4}|[^\W\d_][¡-¬®-³µ¶\xb8-¿ƒ†‡‰]+[^\W\d_]")


def as_utf8(source: Source, encoding: str | None = None, errors: str = "strict") -> Source:
    """Drops a byte-order mark. Bytes that show no other encoding pass unchanged and unchecked."""
    encoding = encoding or wide_encoding(source.head)
    if encoding is not None:
        source = peek(source.name, stream_of(_transcoded(source, encoding, errors)))
    if source.head.startswith(codecs.BOM_UTF8):
        source.stream.read(len(codecs.BOM_UTF8))
        source = source._replace(head=source.head.removeprefix(codecs.BOM_UTF8))
    if source.head.count(b"\r") > 2 * source.head.count(b"\n"):  # As old Macs end a line.
        chunks = (chunk.replace(b"\r\n", b"\n") for chunk in _whole_lines(source))
        return peek(source.name, stream_of(chunk.replace(b"\r", b"\n") for chunk in chunks))
    return source


def with_western_lines(source: Source, note: Callable[[str], None]) -> Source:
    """Reads as Windows-1252 the lines that are not UTF-8 and make sense so, and says that it did.

    Other lines pass unchanged, and so do all once the file has shown itself to be UTF-8.
    """

    def chunks() -> Iterator[bytes]:
        has_noted = False
        for chunk in _whole_lines(source):
            if chunk.isascii():
                yield chunk
                continue
            text = chunk.decode(errors="surrogateescape")
            sample = NOT_ASCII.findall(text)[:1000]
            if not has_noted and 2 * sum(map(_is_stray_byte, sample)) <= len(sample):
                yield chunk
                break
            recoded = b"\n".join(map(_western_line, chunk.split(b"\n")))
            if recoded != chunk and not has_noted:
                note("It is not UTF-8, and was read as Windows-1252; --encoding names another.")
                has_noted = True
            yield recoded
        yield from chunks_of(source.stream)

    return peek(source.name, stream_of(chunks()))


def _whole_lines(source: Source) -> Iterator[bytes]:
    """A line of more than a chunk is cut."""
    return (chunk + source.stream.readline(BUFFER_SIZE) for chunk in chunks_of(source.stream))


def _is_stray_byte(character: str) -> bool:
    return "\udc80" <= character <= "\udcff"


def _western_line(line: bytes) -> bytes:
    if "\ufffd" not in line.decode(errors="replace"):
        return line
    text = line.decode("cp1252", "replace")
    return line if NOT_WESTERN.search(text) else text.encode()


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
