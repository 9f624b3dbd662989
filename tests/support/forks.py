"""Processes that are forked from a helper which has done the imports, most of a command's cost."""

import atexit
import gc
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection

from searchnode.__main__ import main

PRELOADED = multiprocessing.get_context("forkserver")
MODULES = "cli", "cluster.shard_node", "replay.load", "replay.reports", "server.launch"
PRELOADED.set_forkserver_preload([*(f"searchnode.{each}" for each in MODULES), "rich.progress"])


def fork_context(_):
    return multiprocessing.context.ForkContext()


# A server starts each of its workers as a new Python, which takes a second.
FORKED_WORKERS = {"multiprocessing.get_context": fork_context}


class ForkedCommand:
    """As much of `Popen` as the tests use. It has a session of its own, and pipes of bytes."""

    def __init__(self, arguments, env, cwd=None, stderr=None, patches=None):
        """`patches` are values for it to have, by their dotted names."""
        self.args = arguments
        pipes = [os.pipe()[::-1], os.pipe(), os.pipe() if stderr else (None, os.dup(2))]
        self.stdin, self.stdout, self.stderr = (
            ours and os.fdopen(ours, mode)
            for (ours, _), mode in zip(pipes, ("wb", "rb", "rb"), strict=True)
        )
        streams = [Connection(theirs) for _, theirs in pipes]
        setting = arguments, env, cwd, streams, patches or {}
        self._process = PRELOADED.Process(target=_command, args=setting)
        self._process.start()
        for stream in streams:
            stream.close()
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, input=b"", timeout=None):
        with ThreadPoolExecutor(3) as threads:
            threads.submit(_feed, self.stdin, input)
            outputs = [each and threads.submit(_drain, each) for each in (self.stdout, self.stderr)]
            try:
                self.wait(timeout)
            finally:
                self.kill()
        return [each and each.result() for each in outputs]


def _feed(pipe, content):
    with suppress(BrokenPipeError), pipe:
        pipe.write(content)


def _drain(pipe):
    with pipe:
        return pipe.read()


def _command(arguments, env, cwd, streams, patches):
    gc.freeze()  # Else a collection would copy every page of the helper.
    gc.set_threshold(50_000)
    os.setsid()
    os.chdir(cwd or ".")
    os.environ.clear()
    os.environ.update(env)
    for number, stream in enumerate(streams):
        with stream:
            os.dup2(stream.fileno(), number)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", 1, errors="backslashreplace", closefd=False)
    sys.argv = ["searchnode", *arguments]
    for name, value in patches.items():
        module, _, attribute = name.rpartition(".")
        assert hasattr(import_module(module), attribute), name
        setattr(import_module(module), attribute, value)
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing leaves by os._exit.
