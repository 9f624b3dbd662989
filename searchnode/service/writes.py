"""A worker's connection to the writer's process, which the first to need it starts."""

import asyncio
import fcntl
import os
import socket
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

import msgspec

from searchnode.base.processes import start_module
from searchnode.errors import ClosedError, SearchnodeError, SettingError
from searchnode.node import Node
from searchnode.service.errors import overloaded
from searchnode.store.folder import Folder
from searchnode.updates.messages import (
    HEAD_SIZE,
    Coming,
    Order,
    Outcome,
    Reply,
    Resume,
    Write,
    framed,
)

SOCKET, LOCK = "writer.socket", "writer.lock"
# A merge or a rebuild may take as much as the node's budget besides, within these bounds.
MIN_JOB_MEMORY, MAX_JOB_MEMORY = 32 << 20, 256 << 20
LONGEST_STOP = 1.0

_decode = msgspec.msgpack.Decoder(Reply | Coming).decode


class Writes:
    """The workers that name the same folder have the same writer."""

    def __init__(self, folder: Path | None, queue: int, budget: int) -> None:
        self._folder, self._queue = folder, queue
        self._job_memory = min(max(budget, MIN_JOB_MEMORY), MAX_JOB_MEMORY)
        self._process: subprocess.Popen[bytes] | None = None
        self._stream: asyncio.StreamWriter | None = None
        self._socket: socket.socket | None = None
        self._connecting = asyncio.Lock()
        self._awaited: dict[int, asyncio.Future[Reply | None]] = {}
        self._numbers, self._is_closed = count(), False
        self._resuming: dict[Path, asyncio.Task[None]] = {}
        self._joining: asyncio.Task[None] | None = None
        self.node_of: Callable[[Path], Node | None] = lambda directory: None
        self.waiting = 0

    async def make(self, directory: Path, write: Write) -> Outcome:
        """Returns once the write is durable, and announced to every node."""
        if self.waiting > self._queue:
            raise overloaded(f"its queue of {self._queue} writes is full")
        number, self.waiting = next(self._numbers), self.waiting + 1
        try:
            order = framed(Order(number, os.fsencode(directory), write))
            stream = self._stream or await self._open()
            self._awaited[number] = answered = asyncio.get_running_loop().create_future()
            stream.writelines(order)
            reply: Reply | None = await answered
        except OverflowError:
            raise SettingError("A number in the request has over 64 bits.") from None
        finally:
            self.waiting -= 1
            self._awaited.pop(number, None)
        if reply is None:
            raise _died()
        if isinstance(outcome := reply.unpacked(), SearchnodeError):
            raise outcome
        return outcome

    def resume(self, directory: Path) -> None:
        """Asks for a rebuild to be started again, and does not wait."""

        async def ask() -> None:
            with suppress(SearchnodeError):  # It is asked for again soon.
                await self.make(directory, Resume())
            del self._resuming[directory]

        if directory not in self._resuming:
            self._resuming[directory] = asyncio.create_task(ask())

    def join(self) -> None:
        """Once another worker has started the writer, so as to be told of its commits."""

        async def connect() -> None:
            with suppress(SearchnodeError):
                await self._open()

        if self._joining is None and self._folder and (self._folder / SOCKET).exists():
            self._joining = asyncio.create_task(connect())

    def close(self) -> None:
        self._is_closed = True
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):  # Other workers may still need it.
                self._process.wait(LONGEST_STOP)

    async def _open(self) -> asyncio.StreamWriter:
        async with self._connecting:
            if self._is_closed:
                raise ClosedError("The node is stopping.")
            if self._stream is None:
                self._socket = await asyncio.to_thread(self._connect)
                replies, self._stream = await asyncio.open_unix_connection(sock=self._socket.dup())
                self._reading = asyncio.create_task(self._read(replies, self._stream, self._socket))
            return self._stream

    async def _read(
        self, replies: asyncio.StreamReader, stream: asyncio.StreamWriter, own: socket.socket
    ) -> None:
        with suppress(asyncio.IncompleteReadError, OSError), own:
            while True:
                size = int.from_bytes(await replies.readexactly(HEAD_SIZE))
                reply = _decode(await replies.readexactly(size))
                if isinstance(reply, Coming):
                    self._opening = asyncio.create_task(self._open_commit(reply, stream))
                elif (answered := self._awaited.get(reply.number)) and not answered.done():
                    answered.set_result(reply)
        self._stream = None
        stream.close()
        for answered in self._awaited.values():
            if not answered.done():
                answered.set_result(None)

    async def _open_commit(self, coming: Coming, stream: asyncio.StreamWriter) -> None:
        if (node := self.node_of(Path(os.fsdecode(coming.directory)))) is not None:
            with suppress(SearchnodeError, OSError):  # The next search reports it.
                await asyncio.to_thread(node.open_ahead, coming.token)
        if not stream.is_closing():
            stream.writelines(framed(coming))

    def _connect(self) -> socket.socket:
        if self._process is not None and self._process.poll() is not None:
            self._process = None
        try:
            if self._folder is not None:
                return self._connect_in(self._folder)
            with tempfile.TemporaryDirectory(prefix="searchnode-") as folder:
                return self._connect_in(Path(folder))
        except OSError as error:
            message = f"The writer cannot start: {error.strerror}. Nothing was written."
            raise SearchnodeError(message, "writer_died") from None

    def _connect_in(self, path: Path) -> socket.socket:
        with Folder(path) as folder, folder.open(LOCK, "ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if connection := _greeted(_connected(address := folder.short_path(SOCKET))):
                return connection
            folder.remove(SOCKET)
            with socket.socket(socket.AF_UNIX) as listener:
                listener.bind(address)
                listener.listen()
                # Before it starts, so that it ends even if this process is killed just now.
                connection = _connected(address)
                arguments = [str(listener.fileno()), str(self._job_memory), str(self._folder or "")]
                self._process = start_module(
                    "searchnode.service.writer_process",
                    arguments,
                    subprocess.DEVNULL,
                    [listener.fileno()],
                )
            if connection := _greeted(connection):
                return connection
        raise _died()


def _connected(address: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    if not connection.connect_ex(address):
        return connection
    connection.close()
    return None


def _greeted(connection: socket.socket | None) -> socket.socket | None:
    """A writer that is just ending does not greet."""
    if connection is not None:
        with suppress(OSError):
            if connection.recv(1):
                return connection
        connection.close()
    return None


def _died() -> SearchnodeError:
    message = "The writer died. The write was made whole or not at all; send it again."
    return SearchnodeError(message, "writer_died")
