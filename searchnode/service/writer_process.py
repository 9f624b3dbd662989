"""Makes the writes that come on standard input, each as one commit, and ends with its input."""

import io
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec

from searchnode.errors import SearchnodeError
from searchnode.index.writing.writer import IndexWriter
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.files import decompressed
from searchnode.ingest.source.reading import ReadOptions
from searchnode.service.codings import decoded
from searchnode.service.errors import missing_document

Message = TypeVar("Message")

LONGEST_WAIT = 30
FLAG = re.compile(rf"--({'|'.join(('skip_bad', *ReadOptions._fields)).replace('_', '-')})\b")
LONGEST_BODY = 100 << 20  # as it is sent, and decompressed


class Write(msgspec.Struct, kw_only=True):
    deleted_id: str | None = None
    body: bytes = b""
    codings: list[str] = []
    likely_format: str | None = None
    options: ReadOptions = ReadOptions()
    skip_bad: bool = False


class Reply(msgspec.Struct):
    result: dict[str, Any] = {}
    error: tuple[str, str, str] | None = None  # its class in errors.py, its message and its code


def send(pipe: IO[bytes], message: object) -> None:
    encoded = msgspec.msgpack.encode(message)
    pipe.writelines((len(encoded).to_bytes(8), encoded))
    pipe.flush()


def receive(pipe: IO[bytes], kind: type[Message]) -> Message | None:
    """None if the other side has gone, even in the middle of a message."""
    size = int.from_bytes(pipe.read(8))
    encoded = pipe.read(size)
    return msgspec.msgpack.decode(encoded, type=kind) if 0 < size == len(encoded) else None


def make(directory: Path, write: Write) -> dict[str, Any]:
    write.body = decoded(write.body, write.codings, LONGEST_BODY)
    # An index that was removed is not quietly made anew.
    with IndexWriter(directory, wait=LONGEST_WAIT, create=False) as writer:
        if write.deleted_id is not None:
            if not writer.delete(write.deleted_id):
                raise missing_document(write.deleted_id)
            return {"deleted": 1, "documents": writer.documents}
        loader = Loader(writer, write.options, write.skip_bad)
        with decompressed("The body", io.BytesIO(write.body), LONGEST_BODY) as source:
            loader.load_source(source, write.likely_format, None)
        counts = {"indexed": writer.added, "replaced": writer.replaced, "skipped": loader.skipped}
        return counts | {
            "deleted": loader.deleted,
            "documents": writer.documents,
            "detected": list(map(_for_http, loader.detected)),
            "notes": list(map(_for_http, loader.notes)),
        }


def _for_http(text: str) -> str:
    """What is a flag on the command line is a parameter here."""
    text = text.replace("--no-quotes", "--quotes=false")
    text = FLAG.sub(lambda flag: f"the parameter {flag[1].replace('-', '_')}", text)
    return text.replace(". the", ". The").encode(errors="replace").decode()


def main() -> None:
    while (write := receive(sys.stdin.buffer, Write)) is not None:
        try:
            reply = Reply(make(Path(sys.argv[1]), write))
        except SearchnodeError as error:
            message = _for_http(error.message)
            reply = Reply(error=(type(error).__name__, message, error.code))
        with suppress(BrokenPipeError):
            send(sys.stdout.buffer, reply)


if __name__ == "__main__":
    main()
