"""Reads requests' bodies, within limits on size, time and the memory of them all."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.types import Receive, Scope

from searchnode.server.errors import CODINGS, HttpError
from searchnode.service.errors import overloaded
from searchnode.updates.codings import MAGIC, decoded

JSON = "application/json"
MAX_BYTES = 256 << 20
# So small a body is taken whatever the others hold. The limit on connections bounds their sum.
SMALL = 64 << 10
LONGEST_SECONDS = 120
# A key of the ASGI scope: the HttpError for a body that cannot go on.
BROKEN_BODY = "searchnode.broken_body"
# Some clients name their character set here.
UNCODED = ("", "identity", "utf-8", "utf8")
MAX_CODINGS = 2


class Bodies:
    """Those of one worker."""

    def __init__(self) -> None:
        self._held = 0

    @asynccontextmanager
    async def read(
        self, scope: Scope, receive: Receive, limit: int, decodes: bool = True
    ) -> AsyncIterator[bytes]:
        """The body counts as held until the block ends."""
        codings = codings_of(scope)
        _require_chunked_alone(scope)
        _require_within(int(dict(scope["headers"]).get(b"content-length", 0)), limit)
        parts, size, has_more = [], 0, True
        try:
            async with asyncio.timeout(LONGEST_SECONDS) as timeout:
                while has_more:
                    message = await receive()
                    if BROKEN_BODY in scope:
                        raise scope[BROKEN_BODY]
                    if message["type"] != "http.request":
                        cause = "The connection closed inside the body."
                        raise HttpError(400, "body_cut_short", cause)
                    parts.append(message.get("body", b""))
                    size += len(parts[-1])
                    self._held += len(parts[-1])
                    has_more = message.get("more_body", False)
                    _require_within(size, limit)
                    self._require_room(size)
            parts = [b"".join(parts)]
            if codings and decodes:
                parts = [await asyncio.to_thread(decoded, parts[0], codings, limit)]
                self._held, size = self._held - size + len(parts[0]), len(parts[0])
                self._require_room(size)
            yield parts[0]
        except TimeoutError:
            if not timeout.expired():
                raise
            cause = f"The body took over {LONGEST_SECONDS} seconds, the limit."
            raise HttpError(408, "body_too_slow", cause) from None
        finally:
            self._held -= size

    def _require_room(self, size: int) -> None:
        if size > SMALL and self._held > MAX_BYTES:
            raise overloaded(f"it holds {MAX_BYTES >> 20} MB of bodies already")


def _require_chunked_alone(scope: Scope) -> None:
    for name, value in scope["headers"]:
        if name == b"transfer-encoding" and value.lower() != b"chunked":
            message = "The only Transfer-Encoding that is read is chunked. Use Content-Encoding."
            raise HttpError(501, "unsupported_encoding", message)


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise HttpError(413, "body_too_large", f"The body is over {limit:,} bytes, the limit.")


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
