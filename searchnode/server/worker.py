"""One worker process: its node, its app, and what it does between requests."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from fastapi import FastAPI
from msgspec.structs import asdict

from searchnode.cache.settings import CacheSettings
from searchnode.errors import SearchnodeError
from searchnode.node import REFRESH_EVERY, Hosting, Node
from searchnode.server.access import Access
from searchnode.server.front import Front
from searchnode.server.routes import create_routes
from searchnode.server.searching import Searcher
from searchnode.server.writing import Writes


class WorkerSettings(NamedTuple):
    directory: Path
    caches: CacheSettings
    hosting: Hosting
    query_log: Path | None
    access: Access
    server_pid: int


def create_app(settings: WorkerSettings) -> Front:
    node = Node(settings.directory, hosting=settings.hosting, **asdict(settings.caches))
    searcher = Searcher(node, settings.query_log)
    writes = Writes(node.directory)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        chores = asyncio.create_task(_do_chores(node, searcher, settings.server_pid))
        yield
        chores.cancel()
        searcher.close()
        writes.close()
        node.close()

    routes = create_routes(node, searcher, writes, lifespan)
    return Front(routes, searcher, node.figures.counters, settings.access)


async def _do_chores(node: Node, searcher: Searcher, server_pid: int) -> None:
    while server_pid in (os.getpid(), os.getppid()):
        with suppress(SearchnodeError, OSError):  # The next search, or /readyz, reports it.
            node.engine.freshen()
        searcher.flush_log()
        await asyncio.sleep(REFRESH_EVERY)
    # The server was killed. Left alone, its workers would keep the port.
    signal.raise_signal(signal.SIGTERM)
