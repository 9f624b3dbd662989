"""The ASGI app in front of FastAPI. It admits and counts requests, and answers GET /search itself.

A FastAPI route costs several times what a typical search does.
"""

import asyncio
import re
from functools import partial
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from searchnode.errors import SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.query.parameters import parse_query_string
from searchnode.results import Body
from searchnode.server.access import OF_AN_INDEX, Access
from searchnode.server.arrivals import Arrival
from searchnode.server.context import ERROR, SEARCHES, Context
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.protocol import ARRIVAL, IS_FIRST_REQUEST, STARTED, Response, Started
from searchnode.server.query_log import Searched
from searchnode.server.recorder import Recorder
from searchnode.server.replies import JSON, SMALL, X_CACHE, Reply
from searchnode.service.errors import overloaded
from searchnode.service.interface import Answer, Later, answered
from searchnode.service.tenant import service_for

# An overloaded node must still be seen, and seen to be alive.
NEVER_SHED = ("/healthz", "/readyz", "/metrics")
SEARCH_PATH = re.compile(r"(?:/indexes/([-.\w]+))?/search", re.ASCII)
FOUND = {was_hit: (JSON, header) for was_hit, header in X_CACHE.items()}


class Front:
    def __init__(
        self, routes: ASGIApp, context: Context, access: Access, recorder: Recorder, queue: int
    ) -> None:
        self._routes, self._recorder, self._queue = routes, recorder, queue
        self._service, self._bodies, self._replies = context.server, context.bodies, context.replies
        self._access, self._needs_key = access, access.needs_key
        self._arrivals = self.longest_queue = 0
        self._end_turn()
        self._refusal = overloaded(f"its queue of {queue} requests is full")
        self._refused = _response_to(self._refusal)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._routes(scope, receive, send)
        arrival = scope.get(ARRIVAL) or (perf_counter(), b"")
        if scope["method"] != "GET" or not (path := SEARCH_PATH.fullmatch(scope["path"])):
            return await self._pass_on(scope, arrival, receive, send)
        started = scope.get(STARTED) or self.start_search(
            (path[1] or "").encode(),
            scope["query_string"],
            dict(scope["headers"]).get(b"authorization", b""),
            IS_FIRST_REQUEST in scope,
            arrival,
        )
        response = await started() if callable(started) else started
        if callable(response):
            await response(scope, receive, send)
        else:
            await _send(response, send)
        return None

    def start_search(
        self, index: bytes, query: bytes, authorization: bytes, is_first: bool, arrival: Arrival
    ) -> Started:
        """The response to GET /search, unless it is slow to make or large."""
        name, search = index.decode() or None, None
        is_admitted = self._admits(is_first)
        if not (is_admitted or self._recorder.queries):
            return self.refuse("/search", self._refusal, arrival)
        try:
            service = self._service
            if index or authorization or self._needs_key:
                grant = self._access.check_key(authorization, False, service.keys)
                service = service_for(service, name, grant)
            search = parse_query_string(query)
            if not is_admitted:  # A replay of the log should have the whole load.
                return self.refuse("/search", self._refusal, arrival, Searched(search, name, None))
            answer = service.start(search)
        except SearchnodeError as error:
            searched = None if search is None else Searched(search, name, None)
            return self.refuse("/search", error, arrival, searched)
        if callable(answer) or type(body := answer[0]) is not bytes or len(body) > SMALL:
            return partial(self._reply, Searched(search, name, None), answer, arrival)
        if seconds := self._recorder.count("/search", 200, arrival):
            self._recorder.log_searches(
                [Searched(search, name, answer[1])], 200, arrival[1], seconds
            )
        return 200, FOUND[answer[1]], body

    def refuse(
        self, route: str, error: SearchnodeError, arrival: Arrival, searched: Searched | None = None
    ) -> Response:
        response = self._refused if error is self._refusal else _response_to(error)
        self._record(route, response[0], arrival, [searched] if searched else [], error)
        return response

    async def _reply(
        self, searched: Searched, started: Answer | Later, arrival: Arrival
    ) -> Reply | Response:
        try:
            reply = await self._replies.make(partial(answered, started))
        except SearchnodeError as error:
            return self.refuse("/search", error, arrival, searched)
        except Exception:
            self._record("/search", 500, arrival, [searched], None)
            raise
        self._record("/search", 200, arrival, [searched._replace(was_hit=reply.was_hit)], None)
        return reply

    def _record(
        self,
        route: str,
        status: int,
        arrival: Arrival,
        searches: list[Searched],
        error: SearchnodeError | None,
    ) -> None:
        if seconds := self._recorder.count(route, status, arrival):
            self._recorder.log_searches(searches, status, arrival[1], seconds)
        if error is not None:
            self._recorder.log_error(route, status, arrival[1], error)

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
        if self._arrivals > self.longest_queue:
            self.longest_queue = self._arrivals
        self._arrivals, self._spare_places = 0, self._queue // 8

    async def _pass_on(self, scope: Scope, arrival: Arrival, receive: Receive, send: Send) -> None:
        has_begun = False

        async def count_and_send(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                # The route's pattern, never the path, which anyone can make up.
                route = OF_AN_INDEX.sub("", getattr(scope.get("route"), "path_format", "") or label)
                notes = scope.get(SEARCHES, []), scope.get(ERROR)
                self._record(route, message["status"], arrival, *notes)
                has_begun = True
            await send(message)

        async def answer_own(budget: Budget) -> tuple[Body, None]:
            assert own_route is not None
            return await own_route(body, budget), None

        if scope["method"] == "HEAD":  # The server still knows, and sends no body.
            scope = {**scope, "method": "GET"}
        own_route = self._service.own_routes.get((scope["method"], scope["path"]))
        label = scope["path"] if own_route else "other"
        try:
            if scope["path"] not in NEVER_SHED and not self._admits(IS_FIRST_REQUEST in scope):
                return await _send(self.refuse(label, self._refusal, arrival), send)
            self._access.check(scope, self._service.keys)
            if own_route is None:
                return await self._routes(scope, receive, count_and_send)
            async with self._bodies.read(scope, receive, self._service.longest_own_body) as body:
                reply = await self._replies.make(answer_own)
            return await reply(scope, receive, count_and_send)
        except SearchnodeError as error:
            if has_begun:
                raise
            return await _send(self.refuse(label, error, arrival), send)
        except asyncio.CancelledError:  # The time for a stop is up.
            if has_begun:
                raise
            message = "The node stopped first. A write was made whole or not at all."
            return await _send(
                self.refuse(label, HttpError(503, "stopping", message), arrival), send
            )


def _response_to(error: SearchnodeError) -> Response:
    status, body = describe(error)
    more = ((name.encode(), text.encode()) for name, text in HEADERS.get(status, {}).items())
    return status, (JSON, *more), body


async def _send(response: Response, send: Send) -> None:
    status, headers, body = response
    every = [(b"content-length", b"%d" % len(body)), *headers]
    await send({"type": "http.response.start", "status": status, "headers": every})
    await send({"type": "http.response.body", "body": body})
