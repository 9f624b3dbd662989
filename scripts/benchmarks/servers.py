"""Servers on loopback, each stopped when its block ends."""

import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

LONGEST_START = 120
# For a `searchnode load` that is meant to overload.
TOLERANT = ("--json", "--max-errors", "1")


@contextmanager
def serving(command: Sequence[object]) -> Iterator[int]:
    with serving_process(command) as (port, _):
        yield port


@contextmanager
def serving_process(command: Sequence[object]) -> Iterator[tuple[int, int]]:
    """The command gets `--port`; its port and process id are yielded once `/healthz` answers."""
    port = free_port()
    with running([*map(str, command), "--port", str(port)], port, "/healthz") as pid:
        yield port, pid


@contextmanager
def running(arguments: list[str], port: int, probe: str, **options: Any) -> Iterator[int]:
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, **options) as process:
        try:
            deadline = time.monotonic() + LONGEST_START
            while not _is_up(port, probe):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"This did not start: {' '.join(arguments)}")
                time.sleep(0.1)
            yield process.pid
        finally:
            process.terminate()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def get(port: int, path: str) -> bytes:
    return send(port, "GET", path, None)


def send(port: int, method: str, path: str, body: bytes | None) -> bytes:
    without_proxies = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, method=method)
    with without_proxies.open(request, timeout=60) as response:
        return bytes(response.read())


def _is_up(port: int, probe: str) -> bool:
    try:
        get(port, probe)
    except OSError:
        return False
    return True
