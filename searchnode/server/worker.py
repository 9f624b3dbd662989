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
from types import FrameType
from typing import Any, NamedTuple, cast

import uvicorn
from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from searchnode.base.logs import log
from searchnode.errors import SearchnodeError
from searchnode.metrics.counters import note_usage
from searchnode.native.base.heap import use_one_heap
from searchnode.node import REFRESH_EVERY, Hosting
from searchnode.server.access import Access
from searchnode.server.arrivals import Arrivals
from searchnode.server.balance import Balancer
from searchnode.server.controls import Controls
from searchnode.server.documents import CONDITIONS
from searchnode.server.front import Front
from searchnode.server.ports import BACKLOG
from searchnode.server.protocol import GuardedProtocol
from searchnode.server.query_log import QueryLog
from searchnode.server.recorder import Recorder
from searchnode.server.replies import Replies
from searchnode.server.routes import context_of, create_routes
from searchnode.service.interface import Limits, Service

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
    slow_query: float = 0  # milliseconds


class Worker(uvicorn.Server):
    """Opens its service as it is made, so that a failure is the caller's to report."""

    def __init__(self, settings: WorkerSettings, on_ready: Callable[[], None] = lambda: None):
        sys.setswitchinterval(SWITCH_INTERVAL)
        use_one_heap()
        self._settings, self._on_ready = settings, on_ready
        self._balancer: Balancer | None = None
        self.may_stop: Callable[[int], bool] = lambda signal: True
        self._service = service = settings.open_service(settings.hosting, settings.limits)
        self._replies = Replies(settings.limits.deadline)
        self._controls, self._budgets = Controls(settings.hosting.metrics_folder), dict[str, str]()
        queries = QueryLog(settings.query_log) if settings.query_log else None
        self._recorder = Recorder(service.counters, queries, settings.slow_query)
        context = context_of(service, self._replies, self._controls)
        routes, queue = create_routes(context, self._lifespan), settings.limits.queue
        self._front = Front(routes, context, settings.access, self._recorder, queue)
        super().__init__(_configure(self._front, settings.cors_origins))

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        hosting = self._settings.hosting
        if hosting.workers > 1 and (folder := hosting.metrics_folder):
            state = self.config, self.server_state, self.lifespan.state
            new_protocol = partial(cast(Any, self.config.http_protocol_class), *state)
            self._balancer = Balancer(folder, self.server_state.connections, new_protocol)
        self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._replies.finish_within(LONGEST_SEARCH_IN_DRAIN)
        if self._balancer is not None:
            await self._balancer.close()
        self.server_state.lame_duck = True
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.may_stop(sig):
            super().handle_exit(sig, frame)

    @asynccontextmanager
    async def _lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        chores = asyncio.create_task(self._do_chores())
        yield
        chores.cancel()
        self._service.close()
        self._recorder.flush(is_last=True)

    async def _do_chores(self) -> None:
        counters = self._service.counters
        while self._settings.server_pid in (os.getpid(), os.getppid()):
            self._follow_controls()
            self._service.do_chores()
            self._recorder.flush()
            note_usage(counters)
            counters.set("connections", len(self.server_state.connections))
            counters.set("queue_limit", self._settings.limits.queue)
            counters.set("waiting_requests", self._front.longest_queue)
            self._front.longest_queue = 0
            await asyncio.sleep(REFRESH_EVERY)
        # The server was killed. Left alone, its workers would keep the port.
        signal.raise_signal(signal.SIGTERM)

    def _follow_controls(self) -> None:
        state = self._controls.read()
        if state.slow_query is not None:
            self._recorder.slow_ms = state.slow_query
        if state.budgets != self._budgets:
            self._budgets = state.budgets
            try:
                self._service.use_budgets(state.budgets)
            except SearchnodeError as error:
                log("error", f"The budgets stay as they were. {error}")


def _configure(front: Front, origins: tuple[str, ...]) -> uvicorn.Config:
    app: ASGIApp = front
    if origins:
        app = CORSMiddleware(
            front,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "X-Request-Id", *CONDITIONS],
            expose_headers=["X-Cache", "Retry-After", "ETag", "X-Request-Id"],
        )
    return uvicorn.Config(
        app,
        workers=1,  # Else uvicorn reads WEB_CONCURRENCY.
        loop="searchnode.server.loop:AcceptingLoop",
        http=cast(Any, partial(GuardedProtocol, front=front, arrivals=Arrivals())),
        ws="none",
        lifespan="on",
        backlog=BACKLOG,
        log_config=None,
        log_level="error",  # It warns of each malformed request.
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=LONGEST_DRAIN,
    )
