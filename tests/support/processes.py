"""The real command, and the real server on a free port of loopback."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple

import httpx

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
def serving(*arguments, command="serve", env=None):
    process = subprocess.Popen(
        [*COMMAND, command, *map(str, arguments), "--port", "0"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        start_new_session=True,
    )
    try:
        url = next(filter(None, (re.search(r"http://\S+", line) for line in process.stdout)))[0]
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            workers = arguments[arguments.index("--workers") + 1] if "--workers" in arguments else 1
            eventually(lambda: client.get("/stats").json().get("workers", workers) >= workers)
            yield Server(url, client, process)
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
