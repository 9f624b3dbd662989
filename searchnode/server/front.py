"""The ASGI app in front of FastAPI. It admits and counts requests, and answers GET /search itself.

A FastAPI route costs several times what a typical search does.
"""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from searchnode.errors import SearchnodeError
from searchnode.native.counters import Counters
from searchnode.parameters import parse_query_string
from searchnode.server.access import Access
from searchnode.server.errors import describe
from searchnode.server.searching import Searcher

JSON = (b"content-type", b"application/json")
CHALLENGE = (b"www-authenticate", b"Bearer")
X_CACHE = {True: (b"x-cache", b"hit"), False: (b"x-cache", b"miss")}


class Front:
    def __init__(
        self, routes: ASGIApp, searcher: Searcher, counters: Counters, access: Access
    ) -> None:
        self._access = access
        self._needs_key = access.needs_key
        self._routes = routes
        self._searcher = searcher
        self._counters = counters
        self._kinds: dict[tuple[str, int], int] = {}
        self._answered = counters.request_kind("/search 200")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != "/search" or scope.get("method") != "GET":
            return await self._pass_on(scope, receive, send)
        searcher = self._searcher
        try:
            if self._needs_key:
                self._access.check(scope)
            search = parse_query_string(scope["query_string"])
            body, was_hit = searcher.answer_if_short(search) or await searcher.answer_on_thread(
                search
            )
        except SearchnodeError as error:
            return await self._refuse("/search", error, send)
        self._counters.count_request(self._answered)
        headers = [JSON, (b"content-length", b"%d" % len(body)), X_CACHE[was_hit]]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    async def _refuse(self, route: str, error: SearchnodeError, send: Send) -> None:
        status, body = describe(error)
        self._count(route, status)
        headers = [JSON, (b"content-length", b"%d" % len(body))] + [CHALLENGE] * (status == 401)
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def count_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                # The route's pattern, never the path, which anyone can make up.
                route = getattr(scope.get("route"), "path_format", "other")
                self._count(route, message["status"])
            await send(message)

        try:
            if scope["type"] == "http":
                self._access.check(scope)
        except SearchnodeError as error:
            return await self._refuse("other", error, send)
        return await self._routes(scope, receive, count_and_send)

    def _count(self, route: str, status: int) -> None:
        if (route, status) not in self._kinds:
            self._kinds[route, status] = self._counters.request_kind(f"{route} {status}")
        self._counters.count_request(self._kinds[route, status])
