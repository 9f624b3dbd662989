"""Binds the port and runs the workers."""

import os
import re
import signal
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from searchnode.base.logs import VARIABLE, checked_format, start_log
from searchnode.base.messages import report
from searchnode.base.processes import allow_connections
from searchnode.errors import SettingError
from searchnode.node import LONGEST_DEADLINE, Hosting, checked_deadline
from searchnode.server.access import Access, is_loopback
from searchnode.server.controls import Controls
from searchnode.server.lifecycle import Lifecycle, Reread
from searchnode.server.ports import Port
from searchnode.server.protocol import MAX_CONNECTIONS
from searchnode.server.supervisor import Supervisor
from searchnode.server.worker import OpenService, Worker, WorkerSettings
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
    slow_query: float = 0
    log_format: str = "text"
    drain: float = 0
    takes_over: bool = False
    reread: Reread | None = None


class Server(NamedTuple):
    """Bound, but not yet answering."""

    settings: ServerSettings
    port: Port
    folder: Path  # which the workers share
    access: Access

    def run(self, open_service: OpenService, announce: Callable[[str], None]) -> None:
        """Until SIGINT or SIGTERM. `announce` gets the URL, once requests are answered.

        What is large goes in `folder`, not in `open_service`. That reaches a worker through a pipe,
        and if it is more than the pipe holds, a worker that dies as it starts blocks us for good.
        """

        def on_ready() -> None:
            start_log()
            life.note_serving()
            self.port.note_serving(life.stop)
            announce(url_of(given.host, listener))

        given, listener = self.settings, self.port.listener
        life = Lifecycle(Controls(self.folder), given.drain, given.reread)
        common = Hosting(given.workers, self.folder), given.limits, self.access, os.getpid()
        settings = WorkerSettings(
            open_service, *common, given.query_log, given.cors_origins, given.slow_query
        )
        if given.workers > 1:
            Supervisor(settings, listener, life).run(on_ready)
        else:
            _work_alone(settings, listener, life, on_ready)


@contextmanager
def bound(settings: ServerSettings) -> Iterator[Server]:
    """All that can be is checked here, where a failure is one line and not a dying worker."""
    checked_deadline(settings.limits.deadline)
    os.environ[VARIABLE] = checked_format(settings.log_format)
    for name, value in ("--drain", settings.drain), ("--slow-query", settings.slow_query):
        if not 0 <= value <= LONGEST_DEADLINE:
            raise SettingError(f"{name} is {value:g}; give 0 to {LONGEST_DEADLINE:,}.")
    for origin in settings.cors_origins:
        if not ORIGIN.fullmatch(origin):
            raise SettingError(f"{origin!r} is not an origin such as https://example.org, or *.")
    if settings.query_log is not None:
        settings.query_log.open("ab").close()
    allow_connections(MAX_CONNECTIONS)
    with (
        Port(settings.host, settings.port, settings.takes_over) as port,
        tempfile.TemporaryDirectory(prefix="searchnode-") as folder,
        memory_to_share(Path(folder)),
    ):
        access = Access.from_environment(is_loopback(port.listener.getsockname()[0]))
        if access.refuses_writes and not settings.limits.read_only:
            cause = "only a search key is set" if access.needs_key else "it listens beyond loopback"
            report(f"The node refuses writes, since {cause}. SEARCHNODE_API_KEY allows them.")
        yield Server(settings, port, Path(folder), access)


def url_of(host: str, listener: socket.socket) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


def _work_alone(
    settings: WorkerSettings, listener: socket.socket, life: Lifecycle, on_ready: Callable[[], None]
) -> None:
    signal.signal(signal.SIGHUP, lambda *_: life.reload())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for change in (signal.SIGTTIN, signal.SIGTTOU):  # They would stop the process.
        signal.signal(change, signal.SIG_IGN)
    with suppress(KeyboardInterrupt):
        worker = Worker(settings, on_ready)
        worker.may_stop = life.may_stop
        # Once it has drained, uvicorn raises the signal again. That must be no failure.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, worker.handle_exit)
        worker.run([listener])
