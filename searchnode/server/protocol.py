"""uvicorn's HTTP protocol, with limits on what connections may hold, and for how long.

Without them it takes headers of any size, and waits for a silent client for ever.
"""

import asyncio
import resource
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.service import overloaded

LONGEST_HEAD = 65_000  # the URL and the headers; httptools can parse no much longer URL
MOST_PIPELINED = 256
MOST_CONNECTIONS = 4096
SPARE_FILES = 256
MOST_UNSENT_BYTES = 256 << 20
# A connection that keeps the node waiting is closed after one to two of these.
PATIENCE = 30.0
# Closing with unread input resets a connection, and its client may never see the refusal.
LINGERING = 2.0
LAST_LOOK = 0.01
IS_FIRST_REQUEST = "searchnode.is_first_request"  # of its connection; a key of the ASGI scope


class GuardedProtocol(HttpToolsProtocol):
    _stalled: ClassVar[dict["GuardedProtocol", None]] = {}  # the earliest first

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._head_size = 0  # at most: all that came since the last head, or the last of a body
        self._refusal: HttpError | None = None
        self._timer = self.loop.call_later(PATIENCE, self._check_progress, None)
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        most = (
            MOST_CONNECTIONS if files < 0 else min(MOST_CONNECTIONS, max(files - SPARE_FILES, 64))
        )
        if len(self.connections) > most:
            self._make_room(most)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._stalled.pop(self, None)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._refusal is None:
            self._head_size += len(data)
            HttpToolsProtocol.data_received(self, data)
            if self._head_size > LONGEST_HEAD and self._refusal is None:
                self._refuse(_head_too_large())

    def on_headers_complete(self) -> None:
        if self._head_size > LONGEST_HEAD:
            size = len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)
            if size > LONGEST_HEAD:
                raise self._refuse(_head_too_large())
        if len(self.pipeline) > MOST_PIPELINED:
            self.transport.abort()
            raise self._refuse(overloaded("too many requests are pipelined"))
        self._head_size = 0
        if self.cycle is None:
            self.scope[IS_FIRST_REQUEST] = True
        HttpToolsProtocol.on_headers_complete(self)

    def on_body(self, body: bytes) -> None:
        self._head_size = 0
        super().on_body(body)

    def pause_writing(self) -> None:
        super().pause_writing()
        others = list(self._stalled)
        self._stalled[self] = None
        unsent = sum(each.transport.get_write_buffer_size() for each in self._stalled)
        for other in others:
            if unsent > MOST_UNSENT_BYTES:
                unsent -= other.transport.get_write_buffer_size()
                other.transport.abort()

    def resume_writing(self) -> None:
        self._stalled.pop(self, None)
        super().resume_writing()

    def timeout_keep_alive_handler(self) -> None:
        """Reads once more first: a request may have come in time, while the loop was busy."""
        self.timeout_keep_alive_task = self.loop.call_later(
            LAST_LOOK, super().timeout_keep_alive_handler
        )

    def send_400_response(self, msg: str) -> None:
        if self._refusal is None:
            message = "The request is not HTTP/1.1. A URL must percent-encode what is not ASCII."
            self._refuse(HttpError(400, "bad_request", message))

    def _refuse(self, error: HttpError) -> HttpError:
        self._refusal = error
        if not self.transport.is_closing():
            status, body = describe(error)
            headers = {"content-type": "application/json", "content-length": str(len(body))}
            headers |= {"connection": "close", **HEADERS.get(status, {})}
            head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
            self.transport.write(STATUS_LINE[status] + head.encode() + b"\r\n" + body)
            self._timer.cancel()
            self._timer = self.loop.call_later(LINGERING, self.transport.abort)
        return error

    def _awaits_client(self) -> bool:
        return self.cycle is None or self.cycle.response_complete or self.flow.write_paused

    def _check_progress(self, former_cycle: Any) -> None:
        if self.cycle is former_cycle and self._awaits_client():
            self.transport.abort()
        else:
            self._timer = self.loop.call_later(PATIENCE, self._check_progress, self.cycle)

    def _make_room(self, most: int) -> None:
        """At the expense of one that is waiting for its client, if there is one."""
        for other in self.connections:
            if isinstance(other, GuardedProtocol) and other is not self:
                is_waiting = other._awaits_client() or other.cycle.more_body
                if is_waiting and not other.transport.is_closing():
                    return other.transport.abort()
        self._refuse(overloaded(f"it has {most} connections, the limit"))
        return self.transport.close()


def _head_too_large() -> HttpError:
    message = f"The URL and headers are over {LONGEST_HEAD:,} bytes, the limit. Use POST /search."
    return HttpError(431, "headers_too_large", message)
