"""Opens users' files, compressed or not, as streams."""

import bz2
import gzip
import io
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import zstandard

from searchnode.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = "-"
BUFFER_SIZE = 1 << 20
HEAD_SIZE = 1 << 16
# A record that never ends, for want of a line's end, a quote or a tag, must not pull the file in.
LONGEST_RECORD = 128 << 20
# Beyond that much, compressed input may expand so many times. Text expands three to ten times.
MAX_EXPANSION = 200
READ_ERRORS = (OSError, EOFError, lzma.LZMAError, zlib.error, zstandard.ZstdError)


class Source(NamedTuple):
    name: str
    head: bytes  # its first HEAD_SIZE bytes, which `stream` yields too
    stream: IO[bytes]


class ChunkStream(io.RawIOBase):
    """A stream of whatever an iterator yields."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def stream_of(chunks: Iterator[bytes]) -> IO[bytes]:
    return io.BufferedReader(ChunkStream(chunks), BUFFER_SIZE)


def chunks_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(BUFFER_SIZE), b"")


def lines_of(stream: IO[bytes], name: str) -> Iterator[bytes]:
    for number, line in enumerate(iter(partial(stream.readline, LONGEST_RECORD + 1), b""), 1):
        if len(line) > LONGEST_RECORD:
            raise InputError(
                f"{name}, line {number}: The line is over {LONGEST_RECORD >> 20} MB, the limit."
            )
        yield line


def whole(stream: IO[bytes], name: str) -> bytes:
    if len(content := stream.read(LONGEST_RECORD + 1)) > LONGEST_RECORD:
        raise InputError(f"{name} is over {LONGEST_RECORD >> 20} MB, the limit for its format.")
    return content


def peek(name: str, stream: IO[bytes]) -> Source:
    """Works on a pipe too, which cannot go back."""
    head = stream.read(HEAD_SIZE)

    def chunks() -> Iterator[bytes]:
        yield head
        yield from chunks_of(stream)

    return Source(name, head, stream_of(chunks()))


def _unzstd(stream: IO[bytes]) -> IO[bytes]:
    """zstandard's own reader takes a file that is cut short for a whole one."""

    def chunks() -> Iterator[bytes]:
        decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 31)
        frame, rest = None, b""
        # A little at a time, since a few bytes can stand for very many.
        while compressed := rest or stream.read(1024):
            frame = frame or decompressor.decompressobj()
            yield frame.decompress(compressed)
            frame, rest = (None, frame.unused_data) if frame.eof else (frame, b"")
        if frame is not None:
            raise EOFError("the compressed data ends too soon")

    return stream_of(chunks())


DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _unzstd,
    b"\x50\x2a\x4d\x18": _unzstd,  # pzstd starts with a frame to be skipped.
}


def file_size(path: str | Path) -> int | None:
    """None for a pipe."""
    try:
        status = os.fstat(0) if path == STANDARD_INPUT else Path(path).stat()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


@contextmanager
def open_source(
    path: str | Path, on_read: Callable[[int], object] = lambda size: None
) -> Iterator[Source]:
    """Decompresses by content, whatever the name. `on_read` hears of the file's own bytes."""
    name = "standard input" if path == STANDARD_INPUT else str(path)

    def counted(file: IO[bytes]) -> Iterator[bytes]:
        for chunk in chunks_of(file):
            on_read(len(chunk))
            yield chunk

    with ExitStack() as stack:
        file = sys.stdin.buffer
        if path != STANDARD_INPUT:
            with _naming_failures(name):
                file = stack.enter_context(Path(path).open("rb"))
        yield stack.enter_context(decompressed(name, stream_of(counted(file))))


@contextmanager
def decompressed(name: str, stream: IO[bytes], max_bytes: int | None = None) -> Iterator[Source]:
    """`max_bytes` limits what it expands to. Without that, MAX_EXPANSION does."""
    packed_size = 0

    def packed() -> Iterator[bytes]:
        nonlocal packed_size
        for chunk in _checked_chunks(name, stream):
            packed_size += len(chunk)
            yield chunk

    def limited(plain: IO[bytes]) -> Iterator[bytes]:
        size = 0
        for chunk in _checked_chunks(name, plain):
            size += len(chunk)
            if max_bytes is not None and size > max_bytes:
                raise InputError(f"{name} expands to over {max_bytes:,} bytes, the limit.")
            if size > LONGEST_RECORD + MAX_EXPANSION * packed_size:
                raise InputError(
                    f"{name} expands to over {MAX_EXPANSION} times its size, the limit. "
                    "If that is meant, decompress it into a pipe."
                )
            yield chunk

    source = peek(name, stream_of(packed()))
    for magic, decompress in DECOMPRESSORS.items():
        if source.head.startswith(magic):
            with decompress(source.stream) as plain:
                yield peek(name, stream_of(limited(plain)))
            return
    yield source


def _checked_chunks(name: str, stream: IO[bytes]) -> Iterator[bytes]:
    with _naming_failures(name):
        yield from chunks_of(stream)


@contextmanager
def _naming_failures(name: str) -> Iterator[None]:
    try:
        yield
    except READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {cause}.") from error
