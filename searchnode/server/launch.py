"""Binds the port and runs the workers."""

import os
import re
import signal
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from searchnode.base.messages import report
from searchnode.base.processes import allow_connections
from searchnode.errors import SearchnodeError, SettingError
from searchnode.node import Hosting, checked_deadline
from searchnode.server.access import Access, is_loopback
from searchnode.server.protocol import MAX_CONNECTIONS
from searchnode.server.supervisor import Supervisor
from searchnode.server.worker import BACKLOG, OpenService, Worker, WorkerSettings
from searchnode.service.interface import Limits
from searchnode.store.memory import memory_to_share

ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://[^/\s*]+")


class ServerSettings(NamedTuple):
    host: str
    port: int
    workers: int
    limits: Limits
    query_log: Path | None
    cors_origins: tuple[str, ...]


class Server(NamedTuple):
    """Bound, but not yet answering."""

    settings: ServerSettings
    listener: socket.socket
    folder: Path  # which the workers share
    access: Access

    def run(self, open_service: OpenService, announce: Callable[[str], None]) -> None:
        """Until SIGINT or SIGTERM. `announce` gets the URL, once requests are answered.

        What is large goes in `folder`, not in `open_service`. That reaches a worker through a pipe,
        and if it is more than the pipe holds, a worker that dies as it starts blocks us for good.
        """
        _, _, workers, limits, query_log, origins = self.settings
        hosting = Hosting(workers, self.folder)
        settings = WorkerSettings(
            open_service, hosting, limits, self.access, os.getpid(), query_log, origins
        )
        on_ready = partial(announce, url_of(self.settings.host, self.listener))
        if workers > 1:
            Supervisor(settings, self.listener).run(on_ready)
        else:
            _work_alone(settings, self.listener, on_ready)


@contextmanager
def bound(settings: ServerSettings) -> Iterator[Server]:
    """All that can be is checked here, where a failure is one line and not a dying worker."""
    checked_deadline(settings.limits.deadline)
    for origin in settings.cors_origins:
        if not ORIGIN.fullmatch(origin):
            raise SettingError(f"{origin!r} is not an origin such as https://example.org, or *.")
    if settings.query_log is not None:
        settings.query_log.open("ab").close()
    allow_connections(MAX_CONNECTIONS)
    with (
        listen(settings.host, settings.port) as listener,
        tempfile.TemporaryDirectory(prefix="searchnode-") as folder,
        memory_to_share(Path(folder)),
    ):
        access = Access.from_environment(is_loopback(listener.getsockname()[0]))
        if access.refuses_writes:
            cause = "only a search key is set" if access.needs_key else "it listens beyond loopback"
            report(f"The node refuses writes, since {cause}. SEARCHNODE_API_KEY allows them.")
        yield Server(settings, listener, Path(folder), access)


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise SearchnodeError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        ) from None


def url_of(host: str, listener: socket.socket) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


def _work_alone(
    settings: WorkerSettings, listener: socket.socket, on_ready: Callable[[], None]
) -> None:
    signal.signal(signal.SIGHUP, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        worker = Worker(settings, on_ready)
        # Once it has drained, uvicorn raises the signal again. That must be no failure.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, worker.handle_exit)
        worker.run([listener])
