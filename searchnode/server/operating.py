"""The routes for operators."""

from typing import Any

from fastapi import FastAPI, Request, Response
from prometheus_client.exposition import choose_encoder

from searchnode.errors import SearchnodeError
from searchnode.metrics.prometheus import NodeCollector
from searchnode.server.context import Context
from searchnode.server.errors import HttpError
from searchnode.server.openapi import REFUSED


def add_operator_routes(app: FastAPI, context: Context, prefix: str) -> None:
    @app.get(f"{prefix}/stats", responses=REFUSED)
    async def stats(request: Request) -> dict[str, Any]:
        """The whole node's metrics."""
        return await context.service(request).stats()

    @app.get(f"{prefix}/metrics", response_class=Response, responses=REFUSED)
    async def metrics(request: Request) -> Response:
        """The whole node's metrics, for Prometheus."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        collector = NodeCollector(await context.service(request).metrics())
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
        try:
            await service.require_ready()
        except SearchnodeError as error:
            status = 404 if error.code == "index_not_found" else 503
            raise HttpError(status, error.code, error.message) from error
        return {"status": "ready"}
