"""A request's Content-Encoding."""

import io
import zlib

from starlette.types import Scope

from searchnode.errors import InputError
from searchnode.ingest.source.files import decompressed
from searchnode.server.errors import CODINGS, HttpError

MAGIC = {"gzip": b"\x1f\x8b", "zstd": b"\x28\xb5\x2f\xfd", "bzip2": b"BZh", "xz": b"\xfd7zXZ"}
# Some clients name their character set here.
UNCODED = ("", "identity", "utf-8", "utf8")
MAX_CODINGS = 2


def codings_of(scope: Scope) -> list[str]:
    """In the order in which they were applied."""
    header = b",".join(value for name, value in scope["headers"] if name == b"content-encoding")
    names = (
        name.strip().removeprefix("x-") for name in header.decode("latin-1").lower().split(",")
    )
    codings = [name for name in names if name not in UNCODED]
    if len(codings) > MAX_CODINGS or not {"deflate", *MAGIC}.issuperset(codings):
        message = f"The Content-Encoding {', '.join(codings)[:40]!r} is not read; {CODINGS} are."
        raise HttpError(415, "unsupported_encoding", message)
    return codings


def decoded(body: bytes, codings: list[str], limit: int) -> bytes:
    for coding in reversed(codings):
        if coding == "deflate":
            body = _inflated(body, limit)
        elif body.startswith(MAGIC[coding]):
            with decompressed("The body", io.BytesIO(body), limit) as source:
                body = source.stream.read()
        else:
            raise InputError(f"The body is not in {coding}, as its Content-Encoding says.")
    return body


def _inflated(body: bytes, limit: int) -> bytes:
    """The standard asks for zlib's wrapper, which some clients leave out."""
    for window in (zlib.MAX_WBITS, -zlib.MAX_WBITS):
        inflater = zlib.decompressobj(window)
        try:
            plain = inflater.decompress(body, limit + 1)
        except zlib.error:
            continue
        if len(plain) > limit:
            raise InputError(f"The body expands to over {limit:,} bytes, the limit.")
        if inflater.eof and not inflater.unused_data:
            return plain
    raise InputError("The body is not in deflate, as its Content-Encoding says, or is cut short.")
