"""The routes."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException
from starlette.routing import Match, Route

from searchnode import __version__
from searchnode.errors import SearchnodeError
from searchnode.metrics.prometheus import NodeCollector
from searchnode.native.base.budget import Budget
from searchnode.query.parameters import (
    LONGEST_SEARCH_BODY,
    parse_batch,
    parse_body,
    parse_query_string,
)
from searchnode.request import Search
from searchnode.results import Body
from searchnode.server import openapi
from searchnode.server.bodies import JSON, Bodies
from searchnode.server.documents import add_document_routes
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.page import add_page_routes
from searchnode.server.query_log import QueryLog
from searchnode.server.replies import Replies
from searchnode.service.interface import Service, answered


def create_routes(
    service: Service,
    bodies: Bodies,
    replies: Replies | None = None,
    log: QueryLog | None = None,
    lifespan: Callable[[FastAPI], AbstractAsyncContextManager[None]] | None = None,
) -> FastAPI:
    replies = replies or Replies(deadline=0)
    # FastAPI's own documentation pages load scripts from a CDN.
    app = FastAPI(
        title="searchnode", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.exception_handler(SearchnodeError)(_respond_to_error)
    app.exception_handler(HTTPException)(partial(_respond_to_unknown_route, service))
    _add_search_routes(app, service, bodies, replies, log)
    add_document_routes(app, service, bodies, replies)
    _add_operator_routes(app, service)
    add_page_routes(app)
    app.openapi_schema = app.openapi()
    app.openapi_schema["components"] = {"schemas": openapi.SCHEMAS}
    return app


def _add_search_routes(
    app: FastAPI, service: Service, bodies: Bodies, replies: Replies, log: QueryLog | None
) -> None:
    async def respond(search: Search) -> Response:
        reply = await replies.make(partial(answered, service.start(search)))
        if log is not None:
            log.add(search)
        return reply

    @app.get("/search", responses=openapi.SEARCH_RESPONSES, openapi_extra=openapi.SEARCH_IN_URL)
    async def search(request: Request) -> Response:
        """Finds the best documents."""
        return await respond(parse_query_string(request.scope["query_string"]))

    @app.post("/search", responses=openapi.SEARCH_RESPONSES, openapi_extra=openapi.SEARCH_IN_BODY)
    async def search_by_body(request: Request) -> Response:
        """The same search, from a JSON body of any content type."""
        if request.scope["query_string"]:
            raise HttpError(400, "bad_parameter", "POST /search takes its parameters in the body.")
        async with bodies.read(request.scope, request.receive, LONGEST_SEARCH_BODY) as body:
            return await respond(parse_body(body))

    @app.post("/search/batch", responses=openapi.BATCH_RESPONSES, openapi_extra=openapi.BATCH)
    async def search_in_batch(request: Request) -> Response:
        """Answers each search in order. One that is refused fails only its own place."""

        async def answer_all(budget: Budget) -> tuple[Body, None]:
            return await service.answer_all(searches, budget), None

        async with bodies.read(request.scope, request.receive, LONGEST_SEARCH_BODY) as body:
            searches = parse_batch(body)
            reply = await replies.make(answer_all)
        for search in searches:
            if log is not None and isinstance(search, Search):
                log.add(search)
        return reply


def _add_operator_routes(app: FastAPI, service: Service) -> None:
    registry = CollectorRegistry()
    registry.register(NodeCollector(service.metrics))

    @app.get("/stats", responses=openapi.REFUSED)
    async def stats() -> dict[str, Any]:
        """The whole node's metrics."""
        return await service.stats()

    @app.get("/metrics", response_class=Response, responses=openapi.REFUSED)
    async def metrics(request: Request) -> Response:
        """The whole node's metrics, for Prometheus."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        await service.catch_up()
        return Response(encode(registry), media_type=content_type)

    @app.delete("/caches", responses=openapi.REFUSED)
    async def clear_caches() -> dict[str, bool]:
        """Empties all three caches, on every worker."""
        await service.clear_caches()
        return {"cleared": True}

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """The process answers."""
        return {"status": "ok"}

    @app.get("/readyz", responses=openapi.REFUSED)
    async def readiness() -> dict[str, str]:
        """The latest commit of the index is open."""
        try:
            await service.require_ready()
        except SearchnodeError as error:
            raise HttpError(503, error.code, error.message) from error
        return {"status": "ready"}


async def _respond_to_error(request: Request, error: SearchnodeError) -> Response:
    status, body = describe(error)
    return Response(body, status, HEADERS.get(status), JSON)


async def _respond_to_unknown_route(
    service: Service, request: Request, error: HTTPException
) -> Response:
    """Starlette knows only the first route with the path, and so allows too little."""
    path = request.scope["path"]
    methods = {method for method, own in service.own_routes if own == path}
    for route in request.app.routes:
        if isinstance(route, Route) and route.matches(request.scope)[0] != Match.NONE:
            methods |= route.methods or set()
    allowed = ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))
    status = HTTPStatus.METHOD_NOT_ALLOWED if methods else HTTPStatus(error.status_code)
    hint = f"it takes {allowed}" if methods else "see /openapi.json"
    message = f"There is no route {request.method} {path[:200]}; {hint}."
    _, body = describe(HttpError(status, status.name.lower(), message))
    return Response(body, status, {"allow": allowed} if methods else None, JSON)
