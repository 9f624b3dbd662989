"""Binds the port and runs the workers."""

import os
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uvicorn
from uvicorn.supervisors import Multiprocess

from searchnode.cache.settings import CacheSettings
from searchnode.errors import SearchnodeError
from searchnode.index.snapshot import Snapshot
from searchnode.node import Hosting
from searchnode.server.access import Access, is_loopback
from searchnode.server.worker import WorkerSettings, create_app

BACKLOG = 2048
LONGEST_DRAIN = 10


def serve(
    directory: Path,
    caches: CacheSettings,
    *,
    host: str,
    port: int,
    workers: int,
    query_log: Path | None,
    announce: Callable[[str, int], None],
) -> None:
    """Runs until SIGINT or SIGTERM. `announce` gets the URL and the number of documents.

    Whatever can be checked is checked here, where a failure is one line and not a dying worker.
    """
    documents = Snapshot.open(directory).catalog.documents
    if query_log is not None:
        query_log.open("ab").close()
    with (
        _listen(host, port) as listener,
        tempfile.TemporaryDirectory(prefix="searchnode-") as folder,
    ):
        access = Access.from_environment(is_loopback(listener.getsockname()[0]))
        if access.refuses_writes:
            print(
                "searchnode: Writes are refused until SEARCHNODE_API_KEY is set.", file=sys.stderr
            )
        settings = WorkerSettings(
            directory, caches, Hosting(workers, Path(folder)), query_log, access, os.getpid()
        )
        config = uvicorn.Config(
            partial(create_app, settings),
            factory=True,
            workers=workers,
            loop="uvloop",
            http="httptools",
            ws="none",
            lifespan="on",
            backlog=BACKLOG,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=LONGEST_DRAIN,
        )
        address = f"[{host}]" if ":" in host else host
        announce(f"http://{address}:{listener.getsockname()[1]}", documents)
        if workers > 1:
            Multiprocess(config, [listener]).run()
        else:
            _run_alone(uvicorn.Server(config), listener)


def _run_alone(server: uvicorn.Server, listener: socket.socket) -> None:
    # Once it has drained, uvicorn raises the signal again. A stop that was asked for is no failure.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise SearchnodeError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        ) from None
