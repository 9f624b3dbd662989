"""The ASGI app in front of FastAPI. It admits and counts requests, and answers GET /search itself.

A FastAPI route costs several times what a typical search does.
"""

import asyncio
import re
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from searchnode.errors import SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.query.parameters import parse_query_string
from searchnode.request import Search
from searchnode.results import Body
from searchnode.server.access import OF_AN_INDEX, Access
from searchnode.server.bodies import Bodies
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.protocol import IS_FIRST_REQUEST, STARTED, Response, Started
from searchnode.server.query_log import QueryLog
from searchnode.server.replies import JSON, SMALL, X_CACHE, Replies, Reply
from searchnode.service.errors import overloaded
from searchnode.service.interface import Answer, Later, Service, answered
from searchnode.service.tenant import service_for

# An overloaded node must still be seen, and seen to be alive.
NEVER_SHED = ("/healthz", "/readyz", "/metrics")
# Room for a page of 10,000 of the longest ids.
LONGEST_OWN_BODY = 64 << 20
SEARCH_PATH = re.compile(r"(?:/indexes/([-.\w]+))?/search", re.ASCII)
FOUND = {was_hit: (JSON, header) for was_hit, header in X_CACHE.items()}


class Front:
    def __init__(
        self,
        routes: ASGIApp,
        service: Service,
        access: Access,
        bodies: Bodies,
        replies: Replies,
        queue: int,
        log: QueryLog | None,
    ) -> None:
        self._routes, self._service, self._bodies, self._log = routes, service, bodies, log
        self._access, self._needs_key = access, access.needs_key
        self._replies, self._queue = replies, queue
        self._end_turn()
        self._refusal = overloaded(f"its queue of {queue} requests is full")
        self._refused = _response_to(self._refusal)
        self._counters = service.counters
        self._kinds: dict[tuple[str, int], int] = {}
        self._answered = service.counters.request_kind("/search 200")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or not (path := SEARCH_PATH.fullmatch(scope["path"])):
            return await self._pass_on(scope, receive, send)
        started = scope.get(STARTED) or self.start_search(
            (path[1] or "").encode(),
            scope["query_string"],
            dict(scope["headers"]).get(b"authorization", b""),
            IS_FIRST_REQUEST in scope,
        )
        if callable(started):
            try:
                reply = await started()
            except SearchnodeError as error:
                return await self._send("/search", error, send)
            await reply(scope, receive, send)
        else:
            await _send(started, send)
        return None

    def start_search(
        self, index: bytes, query: bytes, authorization: bytes, is_first: bool
    ) -> Started:
        """The response to GET /search, unless it is slow to make or large."""
        if not self._admits(is_first):
            self._count("/search", 503)
            return self._refused
        try:
            service = self._service
            if index or authorization or self._needs_key:
                grant = self._access.check_key(authorization, False, service.keys)
                service = service_for(service, index.decode() or None, grant)
            search = parse_query_string(query)
            answer = service.start(search)
        except SearchnodeError as error:
            self._count("/search", (response := _response_to(error))[0])
            return response
        if callable(answer) or type(body := answer[0]) is not bytes or len(body) > SMALL:
            return partial(self._reply, search, answer)
        self._note(search)
        return 200, FOUND[answer[1]], body

    async def _reply(self, search: Search, started: Answer | Later) -> Reply:
        reply = await self._replies.make(partial(answered, started))
        self._note(search)
        return reply

    def _note(self, search: Search) -> None:
        if self._log is not None:
            self._log.add(search)
        self._counters.count_request(self._answered)

    def _admits(self, is_first: bool) -> bool:
        """The event loop's queue is the requests that came during its last turn.

        New connections are always read last. Without spare places, none would ever be served.
        """
        if not self._arrivals:
            asyncio.get_running_loop().call_soon(self._end_turn)
        self._arrivals += 1
        if self._arrivals <= self._queue:
            return True
        self._spare_places -= is_first
        return is_first and self._spare_places >= 0

    def _end_turn(self) -> None:
        self._arrivals, self._spare_places = 0, self._queue // 8

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def count_and_send(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                # The route's pattern, never the path, which anyone can make up.
                route: str = getattr(scope.get("route"), "path_format", "") or label
                self._count(OF_AN_INDEX.sub("", route), message["status"])
                has_begun = True
            await send(message)

        async def answer_own(budget: Budget) -> tuple[Body, None]:
            assert own_route is not None
            return await own_route(body, budget), None

        if scope["type"] != "http":
            return await self._routes(scope, receive, send)
        if scope["method"] == "HEAD":  # The server still knows, and sends no body.
            scope = {**scope, "method": "GET"}
        own_route = self._service.own_routes.get((scope["method"], scope["path"]))
        label = scope["path"] if own_route else "other"
        try:
            if scope["path"] not in NEVER_SHED and not self._admits(IS_FIRST_REQUEST in scope):
                return await self._send(label, self._refusal, send)
            self._access.check(scope, self._service.keys)
            if own_route is None:
                return await self._routes(scope, receive, count_and_send)
            async with self._bodies.read(scope, receive, LONGEST_OWN_BODY) as body:
                reply = await self._replies.make(answer_own)
            return await reply(scope, receive, count_and_send)
        except SearchnodeError as error:
            if has_begun:
                raise
            return await self._send(label, error, send)
        except asyncio.CancelledError:  # The time for a stop is up.
            if has_begun:
                raise
            message = "The node stopped first. A write was made whole or not at all."
            return await self._send(label, HttpError(503, "stopping", message), send)

    async def _send(self, route: str, error: SearchnodeError, send: Send) -> None:
        self._count(route, (response := _response_to(error))[0])
        await _send(response, send)

    def _count(self, route: str, status: int) -> None:
        if (route, status) not in self._kinds:
            self._kinds[route, status] = self._counters.request_kind(f"{route} {status}")
        self._counters.count_request(self._kinds[route, status])


def _response_to(error: SearchnodeError) -> Response:
    status, body = describe(error)
    more = ((name.encode(), text.encode()) for name, text in HEADERS.get(status, {}).items())
    return status, (JSON, *more), body


async def _send(response: Response, send: Send) -> None:
    status, headers, body = response
    every = [(b"content-length", b"%d" % len(body)), *headers]
    await send({"type": "http.response.start", "status": status, "headers": every})
    await send({"type": "http.response.body", "body": body})
