"""Servers on loopback, each stopped when its block ends."""

import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

LONGEST_START = 120


@contextmanager
def serving(command: Sequence[object]) -> Iterator[int]:
    with serving_process(command) as (port, _):
        yield port


@contextmanager
def serving_process(command: Sequence[object]) -> Iterator[tuple[int, int]]:
    """The command gets `--port`; its port and process id are yielded once `/healthz` answers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [*map(str, command), "--port", str(port)]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + LONGEST_START
            while not _is_up(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"This did not start: {' '.join(arguments)}")
                time.sleep(0.1)
            yield port, process.pid
        finally:
            process.terminate()


def get(port: int, path: str) -> bytes:
    return send(port, "GET", path, None)


def send(port: int, method: str, path: str, body: bytes | None) -> bytes:
    without_proxies = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, method=method)
    with without_proxies.open(request, timeout=60) as response:
        return bytes(response.read())


def _is_up(port: int) -> bool:
    try:
        get(port, "/healthz")
    except OSError:
        return False
    return True
