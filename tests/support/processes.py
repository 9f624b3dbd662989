"""The real command, and the real server on a free port of loopback."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import NamedTuple

import httpx
import psutil

from searchnode.node import Hosting
from searchnode.server.worker import Worker, WorkerSettings

COMMAND = [sys.executable, "-m", "searchnode"]


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    options["env"] = os.environ | options.get("env", {})
    return subprocess.run(
        command, capture_output=True, timeout=120, text="input" not in options, **options
    )


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "It did not come to pass."
        time.sleep(0.02)
    return value


class Server(NamedTuple):
    url: str
    client: httpx.Client
    process: subprocess.Popen

    def get_anew(self, path, **parameters):
        """On a new connection, which any worker may take."""
        return self.client.get(path, params=parameters, headers={"Connection": "close"})


@contextmanager
def started(*arguments, env=None):
    """In a process group of its own, of which nothing is left afterwards."""
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def serving(*arguments, command="serve", env=None):
    with started(*command.split(), *arguments, "--port", 0, env=env) as process:
        url = next(filter(None, (re.search(r"http://\S+", line) for line in process.stdout)))[0]
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            workers = (
                int(arguments[arguments.index("--workers") + 1]) if "--workers" in arguments else 1
            )
            eventually(lambda: client.get("/stats").json().get("workers", workers) >= workers)
            yield Server(url, client, process)


def descendants(pid):
    """Their command lines, by their ids."""
    found = {}
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                found[child.pid] = " ".join(child.cmdline())
    return found


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def serving_here(open_service, limits, access):
    """One worker on a thread of this process, where a test can reach into it."""
    server = Worker(WorkerSettings(open_service, Hosting(), limits, access, os.getpid()))
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.submit(server.run, [listener])
        try:
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
                yield url, client, server
        finally:
            server.should_exit = True
