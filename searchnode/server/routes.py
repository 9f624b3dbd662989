"""The routes."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.routing import Match, Route

from searchnode import __version__
from searchnode.errors import SearchnodeError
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
from searchnode.server.context import ERROR, SEARCHES, Context
from searchnode.server.controls import Controls
from searchnode.server.documents import add_document_routes
from searchnode.server.errors import HEADERS, HttpError, describe
from searchnode.server.indexes import INDEX, add_index_routes, add_settings_routes
from searchnode.server.keys import add_key_routes
from searchnode.server.operating import add_budget_route, add_operator_routes
from searchnode.server.page import add_page_routes
from searchnode.server.query_log import Searched
from searchnode.server.replication import add_replication_route
from searchnode.server.replies import Replies
from searchnode.service.indexes import Indexes
from searchnode.service.interface import Service, answered


def context_of(service: Service, replies: Replies, controls: Controls) -> Context:
    prefix = INDEX if isinstance(service, Indexes) else ""
    return Context(service, prefix, Bodies(), replies, controls)


def create_routes(
    context: Context,
    lifespan: Callable[[FastAPI], AbstractAsyncContextManager[None]] | None = None,
) -> FastAPI:
    service, prefix = context.server, context.prefix
    # FastAPI's own documentation pages load scripts from a CDN.
    app = FastAPI(
        title="searchnode", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.exception_handler(SearchnodeError)(_respond_to_error)
    app.exception_handler(HTTPException)(partial(_respond_to_unknown_route, context))
    _add_search_routes(app, context)
    add_document_routes(app, context)
    add_settings_routes(app, context)
    add_replication_route(app, context)
    add_budget_route(app, context)
    add_operator_routes(app, context, "")
    if isinstance(service, Indexes):
        add_index_routes(app, context, service)
        add_operator_routes(app, context, prefix)
        # Else DELETE /indexes/NAME/, from a client that lost an id, would be sent on to drop it.
        app.router.redirect_slashes = False
    if service.keys is not None:
        add_key_routes(app, context, service.keys)
    add_page_routes(app)
    app.openapi_schema = openapi.complete(app.openapi())
    return app


def _add_search_routes(app: FastAPI, context: Context) -> None:
    _, prefix, bodies, replies, _ = context
    path, found = f"{prefix}/search", openapi.SEARCH_RESPONSES

    async def respond(request: Request, search: Search) -> Response:
        searched = Searched(search, request.path_params.get("name"), None)
        request.scope[SEARCHES] = [searched]
        reply = await replies.make(partial(answered, context.service(request).start(search)))
        request.scope[SEARCHES] = [searched._replace(was_hit=reply.was_hit)]
        return reply

    @app.get(path, responses=found, openapi_extra=openapi.SEARCH_IN_URL)
    async def search(request: Request) -> Response:
        """Finds the best documents."""
        return await respond(request, parse_query_string(request.scope["query_string"]))

    @app.post(path, responses=found, openapi_extra=openapi.SEARCH_IN_BODY)
    async def search_by_body(request: Request) -> Response:
        """The same search, from a JSON body of any content type."""
        if request.scope["query_string"]:
            raise HttpError(400, "bad_parameter", "POST /search takes its parameters in the body.")
        async with bodies.read(request.scope, request.receive, LONGEST_SEARCH_BODY) as body:
            return await respond(request, parse_body(body))

    @app.post(f"{path}/batch", responses=openapi.BATCH_RESPONSES, openapi_extra=openapi.BATCH)
    async def search_in_batch(request: Request) -> Response:
        """Answers each search in order. One that is refused fails only its own place."""

        async def answer_all(budget: Budget) -> tuple[Body, None]:
            return await context.service(request).answer_all(searches, budget), None

        async with bodies.read(request.scope, request.receive, LONGEST_SEARCH_BODY) as body:
            searches, name = parse_batch(body), request.path_params.get("name")
            valid = (each for each in searches if isinstance(each, Search))
            request.scope[SEARCHES] = [Searched(each, name, None) for each in valid]
            return await replies.make(answer_all)


async def _respond_to_error(request: Request, error: SearchnodeError) -> Response:
    request.scope[ERROR], (status, body) = error, describe(error)
    return Response(body, status, HEADERS.get(status), JSON)


async def _respond_to_unknown_route(
    context: Context, request: Request, error: HTTPException
) -> Response:
    """Starlette knows only the first route with the path, and so allows too little."""
    path = request.scope["path"]
    methods = {method for method, own in context.server.own_routes if own == path}
    for route in request.app.routes:
        if isinstance(route, Route) and route.matches(request.scope)[0] != Match.NONE:
            methods |= route.methods or set()
    allowed = ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))
    status = HTTPStatus.METHOD_NOT_ALLOWED if methods else HTTPStatus(error.status_code)
    hint = f"it takes {allowed}" if methods else "see /openapi.json"
    if not methods and context.prefix and path.startswith(("/search", "/documents", "/settings")):
        hint = "an index's routes are under /indexes/NAME"
    elif not context.prefix and path.startswith("/indexes"):
        hint = "this server has one index, and `serve --data` has several"
    message = f"There is no route {request.method} {path[:200]}; {hint}."
    _, body = describe(HttpError(status, status.name.lower(), message))
    return Response(body, status, {"allow": allowed} if methods else None, JSON)
