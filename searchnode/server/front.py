"""The ASGI app in front of FastAPI. It admits and counts requests, and answers GET /search itself.

A FastAPI route costs several times what a typical search does.
"""

import asyncio
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from searchnode.errors import SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.query.parameters import parse_query_string
from searchnode.request import Search
from searchnode.results import Body
from searchnode.server.access import Access
from searchnode.server.bodies import Bodies
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.protocol import IS_FIRST_REQUEST
from searchnode.server.query_log import QueryLog
from searchnode.server.replies import JSON, SMALL, X_CACHE, Replies
from searchnode.service.errors import overloaded
from searchnode.service.interface import Answer, Service

# An overloaded node must still be seen, and seen to be alive.
NEVER_SHED = ("/healthz", "/readyz", "/metrics")
# Room for a page of 10,000 of the longest ids.
LONGEST_OWN_BODY = 64 << 20


async def answered(
    service: Service, search: Search, answer: Answer | None, budget: Budget
) -> Answer:
    """`answer` is what `answer_inline` gave."""
    return answer or await service.answer(search, budget)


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
        self._counters = service.counters
        self._kinds: dict[tuple[str, int], int] = {}
        self._answered = service.counters.request_kind("/search 200")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != "/search" or scope.get("method") != "GET":
            return await self._pass_on(scope, receive, send)
        service = self._service
        try:
            self._admit(scope)
            if self._needs_key:
                self._access.check(scope)
            search = parse_query_string(scope["query_string"])
            answer = service.answer_inline(search)
            reply = None
            if answer is None or len(answer[0]) > SMALL or type(answer[0]) is list:
                reply = await self._replies.make(partial(answered, service, search, answer))
        except SearchnodeError as error:
            return await self._send("/search", *describe(error), send)
        if self._log is not None:
            self._log.add(search)
        self._counters.count_request(self._answered)
        if reply is not None:
            return await reply(scope, receive, send)
        assert answer is not None
        body, was_hit = answer
        headers = [JSON, (b"content-length", b"%d" % len(body)), X_CACHE[was_hit]]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    def _admit(self, scope: Scope) -> None:
        """The event loop's queue is the requests that came during its last turn.

        New connections are always read last. Without spare places, none would ever be served.
        """
        if not self._arrivals:
            asyncio.get_running_loop().call_soon(self._end_turn)
        self._arrivals += 1
        if self._arrivals > self._queue:
            if not (self._spare_places and IS_FIRST_REQUEST in scope):
                raise overloaded(f"its queue of {self._queue} requests is full")
            self._spare_places -= 1

    def _end_turn(self) -> None:
        self._arrivals, self._spare_places = 0, self._queue // 8

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def count_and_send(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                # The route's pattern, never the path, which anyone can make up.
                route: str = getattr(scope.get("route"), "path_format", "") or label
                self._count(route, message["status"])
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
            if scope["path"] not in NEVER_SHED:
                self._admit(scope)
            self._access.check(scope)
            if own_route is None:
                return await self._routes(scope, receive, count_and_send)
            async with self._bodies.read(scope, receive, LONGEST_OWN_BODY) as body:
                reply = await self._replies.make(answer_own)
            return await reply(scope, receive, count_and_send)
        except SearchnodeError as error:
            return await self._send(label, *describe(error), send)
        except asyncio.CancelledError:  # The time for a stop is up.
            if has_begun:
                raise
            message = "The node stopped first. A write was made whole or not at all."
            return await self._send(label, *describe(HttpError(503, "stopping", message)), send)

    async def _send(self, route: str, status: int, body: bytes, send: Send) -> None:
        self._count(route, status)
        headers = [JSON, (b"content-length", b"%d" % len(body))]
        headers += [
            (name.encode(), text.encode()) for name, text in HEADERS.get(status, {}).items()
        ]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    def _count(self, route: str, status: int) -> None:
        if (route, status) not in self._kinds:
            self._kinds[route, status] = self._counters.request_kind(f"{route} {status}")
        self._counters.count_request(self._kinds[route, status])
