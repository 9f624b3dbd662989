"""uvloop, made to take in new connections while it is overloaded.

By itself it accepts one connection a turn. That spreads them well over the workers, but under
overload a turn takes tenths of a second, and newcomers, the probes among them, time out.
"""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import uvloop

SWEEP_EVERY = 0.1
# Two sweeps can hold files before the limit on connections sees them, so each takes at most this
# share of the files: 102 of 1,024.
FILES_A_SWEEP = 0.1

NewProtocol = Callable[[], asyncio.Protocol]


class AcceptingLoop(uvloop.Loop):
    async def create_server(  # type: ignore[override]
        self, new_protocol: NewProtocol, *, sock: socket.socket, **options: Any
    ) -> asyncio.AbstractServer:
        server = await super().create_server(new_protocol, sock=sock, **options)
        arriving: set[asyncio.Task[None]] = set()  # The loop holds tasks only weakly.

        most = int(FILES_A_SWEEP * os.sysconf("SC_OPEN_MAX"))

        async def take_in(connection: socket.socket) -> None:
            with suppress(OSError):
                await self.connect_accepted_socket(new_protocol, connection)

        def sweep() -> None:
            if server.is_serving():
                self.call_later(SWEEP_EVERY, sweep)
                with suppress(OSError):  # None is waiting, or no file is left.
                    for _ in range(most):
                        arriving.add(task := self.create_task(take_in(sock.accept()[0])))
                        task.add_done_callback(arriving.discard)

        self.call_later(SWEEP_EVERY, sweep)
        return server
