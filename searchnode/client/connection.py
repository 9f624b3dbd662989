"""An HTTP/1.1 connection with one request at a time, and no more.

A general client spends several times what the node does on a request, so it would measure itself
in a load test, and double the time of a search in a cluster.
"""

import asyncio
from collections.abc import Callable
from time import perf_counter
from typing import cast
from urllib.parse import quote, urlencode, urlsplit

import httptools
import msgspec

from searchnode.errors import SettingError
from searchnode.request import Search


class Target:
    """A node's URL, which may have a path if a proxy stands in front."""

    def __init__(self, url: str, key: str | None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self.is_secure = parts.scheme == "https"
            self.host, self.port = parts.hostname or "", parts.port or (80, 443)[self.is_secure]
            authority = parts.netloc.rpartition("@")[2].encode("idna").decode()
        except ValueError as error:
            raise SettingError(f"{url!r} is not a URL: {error}.") from None
        if parts.scheme not in ("http", "https") or not self.host:
            raise SettingError(f"{url!r} is not a node's URL, such as http://127.0.0.1:8000.")
        if key is not None and not (key.isascii() and key.isprintable()):
            raise SettingError("The key must be printable ASCII.")
        self._path = quote(parts.path.rstrip("/").removesuffix("/search"), "/%")
        self._headers = f"Host: {authority}\r\n" + (
            f"Authorization: Bearer {key}\r\n" if key else ""
        )
        self.url = f"{parts.scheme}://{authority}{self._path}"

    def get(self, path: str) -> bytes:
        return f"GET {self._path}{path} HTTP/1.1\r\n{self._headers}\r\n".encode()

    def request(self, method: str, path: str, body: bytes = b"") -> bytes:
        head = f"{method} {self._path}{path} HTTP/1.1\r\n{self._headers}"
        return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body

    def search(self, search: Search) -> bytes:
        values = msgspec.to_builtins(search)
        if search.fields is not None:
            values["fields"] = ",".join(search.fields)
        return self.get(f"/search?{urlencode(values, doseq=True, errors='replace')}")


class Connection(asyncio.Protocol):
    """Calls `on_end(connection, status)` once for each request. Status 0 is a lost connection."""

    def __init__(self, on_end: Callable[["Connection", int], None]) -> None:
        self.due: float | None = None  # of the request under way
        self.is_open, self.last_used = False, 0.0
        self._on_end = on_end
        self._parser = httptools.HttpResponseParser(self)

    async def open(self, target: Target) -> None:
        loop = asyncio.get_running_loop()
        await loop.create_connection(
            lambda: self, target.host, target.port, ssl=target.is_secure or None
        )

    def send(self, request: bytes, due: float) -> None:
        self.due = due
        self._transport.write(request)

    def close(self) -> None:
        self.is_open = False
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.is_open, self.last_used = True, perf_counter()

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False
        self._end(0)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.close()

    def on_message_complete(self) -> None:
        self.last_used = perf_counter()
        if not self._parser.should_keep_alive():
            self.close()
        self._end(self._parser.get_status_code())

    def _end(self, status: int) -> None:
        if self.due is not None:
            self._on_end(self, status)


class SearchConnection(Connection):
    """It notes whether the last answer was partial, without parsing it."""

    is_partial = False
    _tail = b""

    def on_message_begin(self) -> None:
        self.is_partial, self._tail = False, b""

    def on_body(self, part: bytes) -> None:
        """The documents, which may hold anything, come before the time."""
        text = self._tail + part
        after_hits = text.rfind(b'"took_ms":')
        is_marked = text.find(b'"partial":true', after_hits + 1) >= 0
        self.is_partial, self._tail = is_marked or (self.is_partial and after_hits < 0), text[-16:]


class Exchange(Connection):
    """For a caller that wants the body."""

    def __init__(self) -> None:
        super().__init__(self._finish)
        self._parts: list[bytes] = []

    async def ask(self, request: bytes) -> tuple[int, bytes]:
        self._ended: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self.send(request, 0)
        try:
            return await self._ended, b"".join(self._parts)
        finally:
            self._parts.clear()

    def on_body(self, part: bytes) -> None:
        self._parts.append(part)

    def _finish(self, _: Connection, status: int) -> None:
        self.due = None
        if not self._ended.done():
            self._ended.set_result(status)


async def fetch(target: Target, path: str) -> tuple[int, bytes]:
    """The status and the body, on a connection of its own."""
    connection = Exchange()
    await connection.open(target)
    try:
        return await connection.ask(target.get(path))
    finally:
        connection.close()
