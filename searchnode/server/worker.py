"""One worker: its service, its app, and what it does between requests."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import uvicorn
from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from searchnode.node import REFRESH_EVERY, Hosting
from searchnode.server.access import Access
from searchnode.server.balance import Balancer
from searchnode.server.bodies import Bodies
from searchnode.server.documents import CONDITIONS
from searchnode.server.front import Front
from searchnode.server.protocol import GuardedProtocol
from searchnode.server.query_log import QueryLog
from searchnode.server.replies import Replies
from searchnode.server.routes import create_routes
from searchnode.service.interface import Limits, Service

BACKLOG = 2048
LONGEST_DRAIN = 10
# Of those seconds, the last are for sending what was found.
LONGEST_SEARCH_IN_DRAIN = 8
# The event loop waits this long for the GIL, after each call to the system, while a thread runs
# Python code. Python's own five milliseconds let one such search hold up all the others.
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


class Worker(uvicorn.Server):
    """Opens its service as it is made, so that a failure is the caller's to report."""

    def __init__(self, settings: WorkerSettings, on_ready: Callable[[], None] = lambda: None):
        self._replies, self._on_ready = Replies(settings.limits.deadline), on_ready
        self._hosting = settings.hosting
        self._balancer: Balancer | None = None
        super().__init__(configure(settings, self._replies))

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self._hosting.workers > 1 and (folder := self._hosting.metrics_folder):
            state = self.config, self.server_state, self.lifespan.state
            new_protocol = partial(cast(Any, self.config.http_protocol_class), *state)
            self._balancer = Balancer(folder, self.server_state.connections, new_protocol)
        self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._replies.finish_within(LONGEST_SEARCH_IN_DRAIN)
        if self._balancer is not None:
            await self._balancer.close()
        await super().shutdown(sockets)


def configure(settings: WorkerSettings, replies: Replies | None = None) -> uvicorn.Config:
    app = create_app(settings, replies or Replies(settings.limits.deadline))
    start_search = app.start_search if isinstance(app, Front) else None
    return uvicorn.Config(
        app,
        workers=1,  # Else uvicorn reads WEB_CONCURRENCY.
        loop="searchnode.server.loop:AcceptingLoop",
        http=cast(Any, partial(GuardedProtocol, start_search=start_search)),
        ws="none",
        lifespan="on",
        backlog=BACKLOG,
        log_level="error",  # It warns of each malformed request.
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=LONGEST_DRAIN,
    )


def create_app(settings: WorkerSettings, replies: Replies) -> ASGIApp:
    sys.setswitchinterval(SWITCH_INTERVAL)
    service = settings.open_service(settings.hosting, settings.limits)
    log = QueryLog(settings.query_log) if settings.query_log else None

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        chores = asyncio.create_task(_do_chores(service, log, settings.server_pid))
        yield
        chores.cancel()
        service.close()
        if log is not None:
            log.close()

    bodies = Bodies()
    routes = create_routes(service, bodies, replies, log, lifespan)
    front = Front(routes, service, settings.access, bodies, replies, settings.limits.queue, log)
    if not settings.cors_origins:
        return front
    return CORSMiddleware(
        front,
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
        allow_headers=["Authorization", "Content-Encoding", "Content-Type", *CONDITIONS],
        expose_headers=["X-Cache", "Retry-After", "ETag"],
    )


async def _do_chores(service: Service, log: QueryLog | None, server_pid: int) -> None:
    while server_pid in (os.getpid(), os.getppid()):
        service.do_chores()
        if log is not None:
            log.flush()
        await asyncio.sleep(REFRESH_EVERY)
    # The server was killed. Left alone, its workers would keep the port.
    signal.raise_signal(signal.SIGTERM)
