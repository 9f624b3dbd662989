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
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from searchnode.node import Hosting
from searchnode.server.worker import Worker, WorkerSettings
from tests.support.forks import FORKED_WORKERS, ForkedCommand

COMMAND = [sys.executable, "-m", "searchnode"]


def needs_new_python(arguments, env):
    """Python reads its variables as it starts, and Ray is to meet a process as users have it."""
    return arguments[:1] == ["cluster"] or any(name.startswith("PYTHON") for name in env or ())


def running_first(source, folder):
    """The variables under which every Python process begins with `source`."""
    (folder / "sitecustomize.py").write_text(source)
    return {"PYTHONPATH": f"{folder}{os.pathsep}{Path(__file__).parents[2]}"}


def run(*arguments, input=None, env=None, cwd=None, **options):
    """`options` are those of `Popen`."""
    arguments, environment = list(map(str, arguments)), os.environ | (env or {})
    if options or needs_new_python(arguments, env):
        options |= {"input": input, "env": environment, "cwd": cwd}
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, timeout=120, **options)
    else:
        process = ForkedCommand(arguments, environment, cwd, subprocess.PIPE)
        outputs = process.communicate(input or b"", 120)
        done = subprocess.CompletedProcess(arguments, process.returncode, *outputs)
    if input is None:
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    return done


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "It did not come to pass."
        time.sleep(0.02)
    return value


def client_of(url):
    """Without certificates, which are slow to load. It drops an idle connection first."""
    limits = httpx.Limits(keepalive_expiry=1)
    return httpx.Client(base_url=url, timeout=120, limits=limits, trust_env=False, verify=False)


class Server(NamedTuple):
    url: str
    client: httpx.Client
    process: subprocess.Popen | ForkedCommand

    def get_anew(self, path, **parameters):
        """On a new connection, which any worker may take."""
        return self.client.get(path, params=parameters, headers={"Connection": "close"})


@contextmanager
def started(*arguments, env=None, is_forked=True, patches=FORKED_WORKERS):
    """In a process group of its own, of which nothing is left afterwards.

    `patches` are for a forked one. Without the usual ones, its workers start as they really do.
    """
    arguments, environment = list(map(str, arguments)), os.environ | (env or {})
    if is_forked and not needs_new_python(arguments, env):
        process = ForkedCommand(arguments, environment, patches=patches)
    else:
        options = {"stdout": subprocess.PIPE, "env": environment, "start_new_session": True}
        process = subprocess.Popen([*COMMAND, *arguments], **options)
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
def serving(*arguments, command="serve", **options):
    with started(*command.split(), *arguments, "--port", 0, **options) as process:
        lines = map(bytes.decode, process.stdout)
        url = next(filter(None, (re.search(r"http://\S+", line) for line in lines)))[0]
        with client_of(url) as client:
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


def halt(pid, how=signal.SIGKILL):
    """Kills or stops a process, and waits for that: any of its threads may run on for a moment."""

    def has_halted():
        with suppress(psutil.NoSuchProcess):
            threads = psutil.Process(pid).threads()
            halted = (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
            return all(psutil.Process(thread.id).status() in halted for thread in threads)
        return not psutil.pid_exists(pid)

    os.kill(pid, how)
    eventually(has_halted)


@contextmanager
def serving_here(open_service, limits, access):
    """One worker on a thread of this process, where a test can reach into it."""
    interval = sys.getswitchinterval()
    server = Worker(WorkerSettings(open_service, Hosting(), limits, access, os.getpid()))
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.submit(server.run, [listener])
        try:
            with client_of(url) as client:
                yield url, client, server
        finally:
            server.should_exit = True
            sys.setswitchinterval(interval)
