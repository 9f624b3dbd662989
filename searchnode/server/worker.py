"""One worker: its service, its app, and what it does between requests."""

import asyncio
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import uvicorn
from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from searchnode.node import REFRESH_EVERY, Hosting
from searchnode.server.access import Access
from searchnode.server.bodies import Bodies
from searchnode.server.front import Front
from searchnode.server.protocol import GuardedProtocol
from searchnode.server.query_log import QueryLog
from searchnode.server.routes import create_routes
from searchnode.server.service import Limits, Service

BACKLOG = 2048
LONGEST_DRAIN = 10
# The event loop waits this long for the GIL, after each call to the system, while a thread marks
# snippets. Python's own five milliseconds let one such search hold up all the others.
SWITCH_INTERVAL = 0.0005

OpenService = Callable[[Hosting, Limits], Service]


class WorkerSettings(NamedTuple):
    open_service: OpenService
    hosting: Hosting
    limits: Limits
    access: Access
    server_pid: int
    query_log: Path | None = None
    cors_origins: tuple[str, ...] = ()


def configure(settings: WorkerSettings) -> uvicorn.Config:
    return uvicorn.Config(
        partial(create_app, settings),
        factory=True,
        workers=settings.hosting.workers,
        loop="searchnode.server.loop:AcceptingLoop",
        http=GuardedProtocol,
        ws="none",
        lifespan="on",
        backlog=BACKLOG,
        log_level="error",  # It warns of each malformed request.
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=LONGEST_DRAIN,
    )


def create_app(settings: WorkerSettings) -> ASGIApp:
    sys.setswitchinterval(SWITCH_INTERVAL)
    service = settings.open_service(settings.hosting, settings.limits)
    log = QueryLog(settings.query_log) if settings.query_log else None

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # See Supervisor.
        chores = asyncio.create_task(_do_chores(service, log, settings.server_pid))
        yield
        chores.cancel()
        service.close()
        if log is not None:
            log.close()

    bodies = Bodies()
    routes = create_routes(service, bodies, log, lifespan)
    front = Front(routes, service, settings.access, bodies, settings.limits.queue, log)
    if not settings.cors_origins:
        return front
    return CORSMiddleware(
        front,
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "POST", "DELETE"],
        allow_headers=["Authorization", "Content-Type"],
        expose_headers=["X-Cache", "Retry-After"],
    )


async def _do_chores(service: Service, log: QueryLog | None, server_pid: int) -> None:
    while server_pid in (os.getpid(), os.getppid()):
        service.do_chores()
        if log is not None:
            log.flush()
        await asyncio.sleep(REFRESH_EVERY)
    # The server was killed. Left alone, its workers would keep the port.
    signal.raise_signal(signal.SIGTERM)
