"""Streams documents to a client, or segments to a follower."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from searchnode.service.errors import overloaded

JSON_LINES = "application/x-ndjson"
# Each keeps its commit's files, and four bytes for each of its documents.
MAX_EXPORTS = 4

Begin = Callable[[], Awaitable[AsyncIterator[bytes]]]


class Exports:
    """Those of one worker."""

    def __init__(self, most: int = MAX_EXPORTS, media_type: str = JSON_LINES) -> None:
        self._most, self.media_type, self.under_way = most, media_type, 0

    async def start(self, begin: Begin) -> Response:
        """The response must then be sent."""
        if self.under_way >= self._most:
            raise overloaded(f"{self._most} exports are under way")
        self.under_way += 1
        try:
            return _Export(self, await begin())
        except BaseException:
            self.under_way -= 1
            raise


class _Export(Response):
    """A failure halfway closes the connection before the last chunk, so that the client knows."""

    def __init__(self, exports: Exports, parts: AsyncIterator[bytes]) -> None:
        self._exports, self._parts, self.background = exports, parts, None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def wait_until_gone() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        gone = asyncio.create_task(wait_until_gone())
        try:
            headers = [(b"content-type", self._exports.media_type.encode())]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            async for part in self._parts:
                if gone.done():
                    return
                await send({"type": "http.response.body", "body": part, "more_body": True})
            await send({"type": "http.response.body", "body": b""})
        finally:
            gone.cancel()
            self._exports.under_way -= 1
