"""Decompresses a body."""

import io
import zlib

from searchnode.errors import InputError
from searchnode.ingest.source.files import decompressed

MAGIC = {"gzip": b"\x1f\x8b", "zstd": b"\x28\xb5\x2f\xfd", "bzip2": b"BZh", "xz": b"\xfd7zXZ"}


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
