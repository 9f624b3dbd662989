"""uvicorn's HTTP protocol, with limits on what connections may hold, and for how long.

Without them it takes headers of any size, and waits for a silent client for ever. It
overrides what is not public, so pyproject.toml holds uvicorn to the releases that are tested.
"""

import asyncio
import re
import resource
from collections import deque
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any, Protocol, cast

import httptools
from starlette.types import ASGIApp, Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from searchnode.errors import SearchnodeError
from searchnode.server.arrivals import Arrival, Arrivals
from searchnode.server.bodies import BROKEN_BODY
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.service.errors import overloaded

LONGEST_HEAD = 65_000  # the URL and the headers; httptools can parse no much longer URL
MAX_PIPELINED = 256
MAX_CONNECTIONS = 4096
SPARE_FILES = 256
# A connection that keeps the node waiting is closed after one to two of these.
PATIENCE = 30.0
# Closing with unread input resets a connection, and its client may never see the refusal.
LINGERING = 2.0
LAST_LOOK = 0.01
# At a stop, a connection is closed with its next answer, or once it has been idle for so long.
# Closing it at once would lose a request that is just being sent.
IDLE_AT_A_STOP = 1.0
# Keys of the ASGI scope. The first is about the request's connection.
IS_FIRST_REQUEST, STARTED = "searchnode.is_first_request", "searchnode.started"
ARRIVAL = "searchnode.arrival"
# A client may name its request.
REQUEST_ID = re.compile(rb"[!-~]{1,128}")

# A whole search in one read, with no header that bears on the connection or announces a body. It
# is answered at once: the way through uvicorn's parser, a task and ASGI takes as long as a search.
PLAIN_SEARCH = re.compile(
    rb"GET (?:/indexes/([-.\w]++))?/search\?([!-\"$-~]*+) HTTP/1\.1\r\n"
    rb"(?i:(?:connection: keep-alive|"
    rb"authorization: *+([!-~]++(?: ++[!-~]++)*+)|"
    rb"x-request-id: *+([!-~]{1,128}+)|"
    rb"(?!(?:authorization|(?:proxy-)?connection|content-length|expect|transfer-encoding|upgrade):)"
    rb"[-0-9a-z]++:[ -~]*+)\r\n)*+\r\n"
)

Headers = tuple[tuple[bytes, bytes], ...]
Response = tuple[int, Headers, bytes]  # its status, its headers but for the length, and its body
Started = Response | Callable[[], Awaitable[ASGIApp | Response]]


class Answerer(Protocol):
    def start_search(
        self, index: bytes, query: bytes, authorization: bytes, is_first: bool, arrival: Arrival
    ) -> Started: ...

    def refuse(self, route: str, error: SearchnodeError, arrival: Arrival) -> Response: ...


class GuardedProtocol(HttpToolsProtocol):
    def __init__(
        self,
        *given: Any,
        front: Answerer | None = None,
        arrivals: Arrivals | None = None,
        **named: Any,
    ) -> None:
        super().__init__(*given, **named)
        self._front, self._arrivals = front, arrivals or Arrivals()
        # Other apps, such as the one for CORS, must see every request.
        self._answers_plain = front is cast(object, self.config.app)
        self._started: dict[str, Any] = {}  # for the scope of the request that is being parsed
        self._is_parsing = False
        self._plain_searches = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._head_size = 0  # of the reads after the one with the last head, or the last of a body
        self._longest_read = 0
        self._refusal: SearchnodeError | None = None
        self._is_offered_upgrade = False
        self._earlier: deque[Any] | None = None  # the requests that others were pipelined behind
        self._drains = 0
        self._kept_alive_until: float | None = None  # None while a request is under way
        self._keep_alive_timer: asyncio.TimerHandle | None = None
        self._timer = self.loop.call_later(PATIENCE, self._check_progress, self._progress())
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        most = MAX_CONNECTIONS if files < 0 else min(MAX_CONNECTIONS, max(files - SPARE_FILES, 64))
        self._active_at = self.loop.time()
        if self.server_state.lame_duck:
            self.shutdown()
        if len(self.connections) > most:
            self._make_room(most)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        if self._keep_alive_timer is not None:
            self._keep_alive_timer.cancel()
        for cycle in self._earlier or ():  # uvicorn tells only the last.
            cycle.disconnected = True
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._refusal is not None:
            return
        may_answer = self._answers_plain and not self.server_state.lame_duck
        if may_answer and len(data) < LONGEST_HEAD and self.is_between_requests():
            plain = PLAIN_SEARCH.fullmatch(data)
            if plain and self._answer(*plain.groups(b"")):
                return
        self._kept_alive_until = None
        self._head_size += (size := len(data))
        if size > self._longest_read:
            self._longest_read = size
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as offer:
                data = self._declined_upgrade() + data[offer.args[0] :]
            except httptools.HttpParserError:
                cause = "The request is not HTTP/1.1. A URL must percent-encode what is not ASCII."
                self._refuse(HttpError(400, "bad_request", cause))
                return
        if self._head_size > LONGEST_HEAD:
            self._refuse(_head_too_large())

    def shutdown(self) -> None:
        self.retire(IDLE_AT_A_STOP)
        self.timeout_keep_alive = IDLE_AT_A_STOP  # type: ignore[assignment]
        if self._keep_alive_timer is not None:
            self._keep_alive_timer.cancel()
            self._keep_alive_timer = None
        if self.cycle is None or self.cycle.response_complete:
            self._kept_alive_until = self._active_at + IDLE_AT_A_STOP
            self._check_keep_alive(None)

    def is_between_requests(self) -> bool:
        """Nothing is half read or half sent."""
        if self._is_parsing or self._refusal is not None or self.transport.is_closing():
            return False
        is_answered = self.cycle is None or self.cycle.response_complete
        return is_answered and not self.transport.get_write_buffer_size()

    def _answer(self, index: bytes, query: bytes, authorization: bytes, id: bytes) -> bool:
        """Or else leaves it, as far as it has got, to ASGI."""
        assert self._front is not None
        is_first = self.cycle is None and not self._plain_searches
        arrival = self._arrivals.note(self.transport, id)
        try:
            started = self._front.start_search(index, query, authorization, is_first, arrival)
        except Exception:  # ASGI has the way to report it.
            return False
        if callable(started):
            self._started = {STARTED: started, ARRIVAL: arrival}
            return False
        status, headers, body = started
        head = _head(status, headers, *self.server_state.default_headers)
        parts = head, arrival[1], len(body), body
        self.transport.write(b"%b%b\r\ncontent-length: %d\r\n\r\n%b" % parts)
        self._plain_searches += 1
        self._keep_alive()
        return True

    def on_message_begin(self) -> None:
        self._is_parsing = True
        super().on_message_begin()
        cast(Scope, self.scope).update(self._started)
        self._started = {}

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client may close its half, and still wait for its answers."""
        if self.cycle is None or self.cycle.response_complete:
            return False
        if self._refusal is None:
            self._end_after_last(HttpError(400, "body_cut_short", "The body ends too soon."))
        return True

    def on_headers_complete(self) -> None:
        if self._head_size + self._longest_read > LONGEST_HEAD:
            size = len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)
            if size > LONGEST_HEAD:
                raise self._refuse(_head_too_large())
        if self.parser.should_upgrade():
            if self.parser.get_method() == b"CONNECT":
                raise self._refuse(HttpError(400, "bad_request", "This server is no proxy."))
            self._is_offered_upgrade = True
            return
        if self.cycle is None and not self._plain_searches:
            self.scope[IS_FIRST_REQUEST] = True
        elif self.cycle is not None and not self.cycle.response_complete:
            if len(self.pipeline) >= MAX_PIPELINED:
                raise self._refuse(overloaded(f"over {MAX_PIPELINED} requests are pipelined"))
            self._earlier = self._earlier or deque(maxlen=MAX_PIPELINED + 1)
            self._earlier.append(self.cycle)
        self._head_size = 0
        scope, given = cast(Scope, self.scope), dict(self.headers).get(b"x-request-id", b"")
        if ARRIVAL not in scope:
            id = given if REQUEST_ID.fullmatch(given) else b""
            scope[ARRIVAL] = self._arrivals.note(self.transport, id)
        HttpToolsProtocol.on_headers_complete(self)
        named = (b"x-request-id", scope[ARRIVAL][1])
        self.cycle.default_headers = [*self.cycle.default_headers, named]

    def on_body(self, body: bytes) -> None:
        self._head_size = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._is_parsing = False
        if not (self._is_offered_upgrade or self.cycle.response_complete):
            self.cycle.more_body = False
            self.cycle.message_event.set()

    def resume_writing(self) -> None:
        self._drains += 1
        super().resume_writing()

    def on_response_complete(self) -> None:
        if self.pipeline or self.transport.is_closing():
            return super().on_response_complete()
        self.flow.resume_reading()
        return self._keep_alive()

    def _keep_alive(self) -> None:
        """One timer serves many requests. uvicorn would set and cancel one for each."""
        self._active_at = self.loop.time()
        self._kept_alive_until = self._active_at + self.timeout_keep_alive
        if self._keep_alive_timer is None:
            self._check_keep_alive(None)

    def _check_keep_alive(self, expired: float | None) -> None:
        """Reads once more before it closes: a request may have come while the loop was busy."""
        self._keep_alive_timer, until = None, self._kept_alive_until
        if until is None:
            return
        if until == expired:
            self.transport.close()
        else:
            left = until - self.loop.time()
            self._keep_alive_timer = self.loop.call_later(
                max(left, LAST_LOOK), self._check_keep_alive, until if left <= 0 else None
            )

    def _declined_upgrade(self) -> bytes:
        """The parser reads no body after such an offer, so a new one gets the head without it."""
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser, self._is_offered_upgrade = httptools.HttpRequestParser(self), False
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return b"\r\n".join([*lines, b"", b""])

    def _refuse(self, error: SearchnodeError) -> SearchnodeError:
        """Reads no more. The requests before this one are answered first."""
        if self._refusal is not None:
            return error
        self._refusal, last = error, self.cycle
        if self._front is not None and (
            last is None or last.response_complete or not last.more_body
        ):
            self._front.refuse("other", error, self._arrivals.note(self.transport, b""))
        if last is None or last.response_complete:
            self._send_refusal(error)
        elif last.more_body:
            self._end_after_last(error)
        else:

            def send_refusal() -> None:
                self.on_response_complete()
                self._send_refusal(error)

            last.on_response = send_refusal
        return error

    def _end_after_last(self, error: SearchnodeError) -> None:
        """The error is for the last request, if that still waits for its body."""
        self.cycle.keep_alive = False
        if self.cycle.more_body:
            cast(Scope, self.cycle.scope)[BROKEN_BODY] = error
            self.cycle.message_event.set()

    def _send_refusal(self, error: SearchnodeError) -> None:
        if not self.transport.is_closing():
            self.transport.write(closing_response(error))
            self._timer.cancel()
            self._timer = self.loop.call_later(LINGERING, self._close)

    def _close(self) -> None:
        """Once what is written has gone, or the client has stopped reading it."""
        self.transport.close()
        self._timer = self.loop.call_later(PATIENCE, self._check_progress, self._progress())

    def _awaits_client(self) -> bool:
        return self.cycle is None or self.cycle.response_complete or self.flow.write_paused

    def _progress(self) -> tuple[Any, int, int]:
        return (
            self.cycle,
            self._drains + self._plain_searches,
            self.transport.get_write_buffer_size(),
        )

    def _check_progress(self, former: tuple[Any, int, int]) -> None:
        if self._progress() == former and self._awaits_client():
            self.transport.abort()
        else:
            self._timer = self.loop.call_later(PATIENCE, self._check_progress, self._progress())

    def _make_room(self, most: int) -> None:
        """At the expense of one that is waiting for its client to send, if there is one."""
        for other in self.connections:
            if isinstance(other, GuardedProtocol) and other is not self and other._is_idle():
                return other.transport.abort()
        self._refuse(overloaded(f"it has {most} connections, the limit"))
        return self.transport.close()

    def _is_idle(self) -> bool:
        if self.transport.is_closing() or self.transport.get_write_buffer_size():
            return False
        return self._awaits_client() or (self.cycle.more_body and not self.pipeline)


@lru_cache(16)
def _head(status: int, headers: Headers, *defaults: tuple[bytes, bytes]) -> bytes:
    lines = [b"%b: %b\r\n" % header for header in (*defaults, *headers)]
    return b"".join([STATUS_LINE[status], *lines, b"x-request-id: "])


def closing_response(error: SearchnodeError) -> bytes:
    status, body = describe(error)
    headers = {"content-type": "application/json", "content-length": str(len(body))}
    headers |= {"connection": "close", **HEADERS.get(status, {})}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return STATUS_LINE[status] + head.encode() + b"\r\n" + body


def _head_too_large() -> HttpError:
    message = f"The URL and headers are over {LONGEST_HEAD:,} bytes, the limit. Use POST /search."
    return HttpError(431, "headers_too_large", message)
