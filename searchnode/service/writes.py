"""Has a process of its own make each write, so that indexing and merging hold up no search."""

import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

from searchnode import errors
from searchnode.base.processes import start_module
from searchnode.errors import ClosedError, SearchnodeError
from searchnode.service.writer_process import Reply, Write, receive, send


class Writes:
    """The process starts with the first write, and again if it has died."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._is_closed = False

    def make(self, write: Write) -> bytes:
        """Blocks until the write is durable, and returns the body of the response."""
        with self._lock:
            if self._is_closed:
                raise ClosedError("The node is stopping.")
            if self._process is None or self._process.poll() is not None:
                self._stop()
                self._process = start_module(
                    "searchnode.service.writer_process", [self._directory], stdout=subprocess.PIPE
                )
            assert self._process.stdin is not None
            assert self._process.stdout is not None
            with suppress(BrokenPipeError):
                send(self._process.stdin, write)
            reply = receive(self._process.stdout, Reply)
            if reply is None:
                self._stop()
                message = "The writer died. The write was made whole or not at all; send it again."
                raise SearchnodeError(message, "writer_died")
        if reply.error is not None:
            kind, message, code = reply.error
            raise getattr(errors, kind, SearchnodeError)(message, code)
        return msgspec.json.encode(reply.result)

    def close(self) -> None:
        """A write that is still under way is given up. It is made whole or not at all."""
        self._is_closed = True
        while not self._lock.acquire(timeout=0.05):
            if process := self._process:
                process.kill()
        try:
            self._stop()
        finally:
            self._lock.release()

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(BrokenPipeError):
                process.communicate()
