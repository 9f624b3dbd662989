"""The route that a follower asks its leader."""

import asyncio
import time
from collections.abc import AsyncIterator
from itertools import chain
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response

from searchnode.api import Copied
from searchnode.index.catalog import read_catalog
from searchnode.index.copies import hash_of
from searchnode.index.follower import catalog_stamp
from searchnode.index.upkeep import news_for
from searchnode.server import openapi
from searchnode.server.context import Context
from searchnode.server.exports import Exports
from searchnode.service.node_service import on_threads

BYTES = "application/octet-stream"
MAX_FOLLOWERS = 64
# The longest that a follower's lag can be while nothing is committed.
LONGEST_WAIT, LOOK_EVERY = 0.25, 0.01
RESPONSES = openapi.REFUSED | {
    200: {"description": "The catalog and the segments.", "content": {BYTES: {}}},
    204: {"description": "The follower has the latest commit."},
}


def add_replication_route(app: FastAPI, context: Context) -> None:
    followers = Exports(MAX_FOLLOWERS, BYTES)
    described: dict[str, Any] = {"responses": RESPONSES, "openapi_extra": openapi.takes(Copied)}

    @app.post(f"{context.prefix}/replication", response_class=Response, **described)
    async def replicate(request: Request) -> Response:
        """Waits a moment for a commit that the follower lacks, and sends what it lacks of that."""

        async def begin() -> AsyncIterator[bytes]:
            parts = news_for(directory, copied.segments)
            return on_threads(chain([await asyncio.to_thread(next, parts)], parts))

        directory = await context.service(request).directory()
        copied = await context.parsed(request, Copied)
        if not await _has_news(directory, copied.catalog):
            return Response(status_code=204)
        return await followers.start(begin)


async def _has_news(directory: Path, known: str) -> bool:
    stamp, latest = catalog_stamp(directory), time.monotonic() + LONGEST_WAIT
    if await asyncio.to_thread(lambda: hash_of(read_catalog(directory))) != known:
        return True
    while time.monotonic() < latest:
        await asyncio.sleep(LOOK_EVERY)
        if catalog_stamp(directory) != stamp:
            return True
    return False
