"""Spreads kept-alive connections evenly over the workers.

The system gives a new connection to whichever worker asks first, and never moves it. So a worker
that has two more than another hands it one, between two requests. The client notices nothing.
"""

import asyncio
import os
import socket
import time
from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from searchnode.server.protocol import GuardedProtocol
from searchnode.store.folder import Folder

EVERY = 0.2
# A worker that has not told its count for so long is busy, stopped or dead, and is given nothing.
LONGEST_SILENCE = 3 * EVERY
AT_ONCE = 64
INBOX = ".inbox"


class Balancer:
    """Each worker has a datagram socket in the folder that they share. To it the others send their
    counts, and connections."""

    def __init__(
        self, folder: Path, connections: set[Any], new_protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        self._folder, self._connections, self._new_protocol = folder, connections, new_protocol
        self._loop = asyncio.get_running_loop()
        self._others: dict[str, tuple[int, float]] = {}  # each one's count, and when it told it
        self._arriving: set[asyncio.Task[None]] = set()
        self._path = folder / f"{os.getpid()}{INBOX}"
        self._opened = Folder(folder)
        self._inbox = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._inbox.setblocking(False)
        self._path.unlink(missing_ok=True)
        self._inbox.bind(self._opened.short_path(self._path.name))
        self._loop.add_reader(self._inbox, self._receive)
        self._timer = self._loop.call_later(EVERY, self._balance)

    async def close(self) -> None:
        """Takes in what was already sent."""
        self._timer.cancel()
        self._path.unlink(missing_ok=True)
        self._loop.remove_reader(self._inbox)
        self._receive()
        self._inbox.close()
        self._opened.close()
        await asyncio.gather(*self._arriving)

    def _receive(self) -> None:
        with suppress(BlockingIOError):
            while True:
                message, descriptors, _, _ = socket.recv_fds(self._inbox, 64, AT_ONCE)
                name, count = message.decode().split()
                self._others[name] = int(count), time.monotonic()
                for descriptor in descriptors:
                    self._arriving.add(task := self._loop.create_task(self._take_in(descriptor)))
                    task.add_done_callback(self._arriving.discard)

    async def _take_in(self, descriptor: int) -> None:
        with suppress(OSError):
            connection = socket.socket(fileno=descriptor)
            await self._loop.connect_accepted_socket(self._new_protocol, connection)

    def _balance(self) -> None:
        self._timer = self._loop.call_later(EVERY, self._balance)
        since, own = (
            time.monotonic() - LONGEST_SILENCE,
            len(self._connections) + len(self._arriving),
        )
        self._others = {name: told for name, told in self._others.items() if told[1] > since}
        counts = {name: count for name, (count, _) in self._others.items()}
        share = (own + sum(counts.values())) / (len(counts) + 1)
        # Each gives by its part of all the surplus, or together they would give too much.
        surplus = sum(max(count - share, 0) for count in (own, *counts.values()))
        part = (own - share) / surplus if own > share else 0
        idle = (each for each in list(self._connections) if each.is_between_requests())
        for path in self._folder.glob(f"*{INBOX}"):
            if path != self._path:
                other = counts.get(path.name, own)
                wanted = max(round(part * (share - other)), 1 if part else 0)
                own -= self._send(path, own, idle, min(wanted, (own - other) // 2, AT_ONCE))

    def _send(self, path: Path, own: int, idle: Iterator[GuardedProtocol], count: int) -> int:
        """Its count, with so many connections. Returns how many went."""
        given = [each for _, each in zip(range(count), idle, strict=False)]
        descriptors = [each.transport.get_extra_info("socket").fileno() for each in given]
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", descriptors))] * bool(given)
        message = f"{self._path.name} {own - len(given)}".encode()
        try:
            self._inbox.sendmsg([message], rights, 0, self._opened.short_path(path.name))
        except OSError as error:
            if isinstance(error, ConnectionRefusedError):  # It was killed.
                path.unlink(missing_ok=True)
            return 0
        for each in given:
            each.transport.close()
        if given:
            former, told = self._others[path.name]
            self._others[path.name] = former + len(given), told
        return len(given)
