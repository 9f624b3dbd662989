"""The routes for operators."""

import asyncio
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response
from prometheus_client.exposition import choose_encoder

from searchnode import __version__, api
from searchnode.errors import SearchnodeError
from searchnode.metrics.prometheus import NodeCollector
from searchnode.native.base.counters import LEVELS
from searchnode.node import REFRESH_EVERY
from searchnode.server.context import Context, json_response
from searchnode.server.errors import HttpError
from searchnode.server.openapi import REFUSED, answers, takes


def add_operator_routes(app: FastAPI, context: Context, prefix: str) -> None:
    @app.get(f"{prefix}/stats", responses=REFUSED)
    async def stats(request: Request) -> dict[str, Any]:
        """The whole node's metrics."""
        return await context.service(request).stats()

    @app.get(f"{prefix}/metrics", response_class=Response, responses=REFUSED)
    async def metrics(request: Request) -> Response:
        """The whole node's metrics, for Prometheus."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        collector = NodeCollector(await context.service(request).metrics(), __version__)
        return Response(encode(collector), media_type=content_type)

    @app.delete(f"{prefix}/caches", responses=REFUSED)
    async def clear_caches(request: Request) -> dict[str, bool]:
        """Empties all three caches, on every worker."""
        await context.service(request).clear_caches()
        return {"cleared": True}

    @app.get(f"{prefix}/healthz", responses=REFUSED)
    async def health() -> dict[str, str]:
        """The process answers."""
        return {"status": "ok"}

    @app.get(f"{prefix}/readyz", responses=REFUSED)
    async def readiness(request: Request) -> dict[str, str]:
        """The latest commit of the index is open."""
        service = context.service(request)
        if context.controls.read().is_draining:
            raise HttpError(503, "draining", "The node is about to stop.")
        try:
            await service.require_ready()
        except SearchnodeError as error:
            status = 404 if error.code == "index_not_found" else 503
            raise HttpError(status, error.code, error.message) from error
        return {"status": "ready"}


def add_budget_route(app: FastAPI, context: Context) -> None:
    @app.patch("/caches", responses=answers(api.Budgets), openapi_extra=takes(api.BudgetChange))
    async def change_budgets(request: Request) -> Response:
        """Changes the memory budget and the caches' sizes, until the server stops."""
        service = context.service(request)
        given = msgspec.to_builtins(await context.parsed(request, api.BudgetChange))
        sizes = {name: str(size) for name, size in given.items()}
        service.use_budgets(sizes)
        context.controls.change(sizes)
        if (await service.stats())["workers"] > 1:
            await asyncio.sleep(3 * REFRESH_EVERY)
        stats = await service.stats()
        capacities = (stats["levels"][level]["capacity_bytes"] for level in LEVELS)
        return json_response(api.Budgets(stats["memory_budget_bytes"], *capacities))
