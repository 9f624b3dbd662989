"""The routes."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException

from searchnode import __version__
from searchnode.errors import SearchnodeError
from searchnode.parameters import (
    LONGEST_SEARCH_BODY,
    Search,
    parse_batch,
    parse_body,
    parse_query_string,
)
from searchnode.server import openapi
from searchnode.server.bodies import JSON, Bodies
from searchnode.server.documents import add_document_routes
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.metrics import NodeCollector
from searchnode.server.page import add_page_routes
from searchnode.server.query_log import QueryLog
from searchnode.server.service import Service


def create_routes(
    service: Service,
    bodies: Bodies,
    log: QueryLog | None = None,
    lifespan: Callable[[FastAPI], AbstractAsyncContextManager[None]] | None = None,
) -> FastAPI:
    # FastAPI's own documentation pages load scripts from a CDN.
    app = FastAPI(
        title="searchnode", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.exception_handler(SearchnodeError)(_respond_to_error)
    app.exception_handler(HTTPException)(_respond_to_unknown_route)
    _add_search_routes(app, service, bodies, log)
    add_document_routes(app, service, bodies)
    _add_operator_routes(app, service)
    add_page_routes(app)
    app.openapi_schema = app.openapi()
    app.openapi_schema["components"] = {"schemas": openapi.SCHEMAS}
    return app


def _add_search_routes(
    app: FastAPI, service: Service, bodies: Bodies, log: QueryLog | None
) -> None:
    async def respond(search: Search) -> Response:
        body, was_hit = service.answer_at_once(search) or await service.answer(search)
        if log is not None:
            log.add(search)
        return Response(body, headers={"X-Cache": "hit" if was_hit else "miss"}, media_type=JSON)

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
        async with bodies.read(request.scope, request.receive, LONGEST_SEARCH_BODY) as body:
            searches = parse_batch(body)
            answers = await service.answer_all(searches)
        for search in searches:
            if log is not None and isinstance(search, Search):
                log.add(search)
        return Response(b"[%s]" % b",".join(answers), media_type=JSON)


def _add_operator_routes(app: FastAPI, service: Service) -> None:
    registry = CollectorRegistry()
    registry.register(NodeCollector(service.figures))

    @app.get("/stats", responses=openapi.REFUSED)
    async def stats() -> dict[str, Any]:
        """The whole node's figures."""
        return await service.stats()

    @app.get("/metrics", response_class=Response, responses=openapi.REFUSED)
    async def metrics(request: Request) -> Response:
        """The whole node's figures, for Prometheus."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), media_type=content_type)

    @app.delete("/caches", responses=openapi.REFUSED)
    async def clear_caches() -> dict[str, bool]:
        """Empties all three caches, on every worker."""
        await service.clear_caches()
        return {"cleared": True}

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """The process answers."""
        return {"status": "ok"}

    @app.head("/readyz", include_in_schema=False)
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


async def _respond_to_unknown_route(request: Request, error: HTTPException) -> Response:
    code = HTTPStatus(error.status_code).name.lower()
    message = (
        f"There is no route {request.method} {request.scope['path'][:200]}; see /openapi.json."
    )
    status, body = describe(HttpError(error.status_code, code, message))
    return Response(body, status, error.headers, JSON)
