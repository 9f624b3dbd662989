"""Servers on loopback, each stopped when its block ends."""

import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

LONGEST_START = 60


@contextmanager
def serving(command: Sequence[object]) -> Iterator[int]:
    """The command gets `--port`; the port is yielded once `/healthz` answers."""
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
            yield port
        finally:
            process.terminate()


def get(port: int, path: str) -> bytes:
    without_proxies = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxies.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
        return bytes(response.read())


def _is_up(port: int) -> bool:
    try:
        get(port, "/healthz")
    except OSError:
        return False
    return True
