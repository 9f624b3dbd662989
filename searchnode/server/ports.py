"""Gets the listening socket: by binding it, from systemd, or from the server that has it now.

The same socket goes on, with whatever waits in it, so that a restart refuses no connection.
"""

import os
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from searchnode.base.logs import log
from searchnode.errors import SearchnodeError

BACKLOG = 2048
SYSTEMD_DESCRIPTOR = 3
CREDENTIALS = struct.Struct("3i")  # the process, the user and the group
READY, LONGEST_ASKING = b"!", 10


class Port:
    """Beside the listener it has a socket with an abstract name, at which a successor asks."""

    def __init__(self, host: str, port: int, takes_over: bool) -> None:
        self._predecessor = _connected(_name_for(host, port)) if takes_over else None
        self._offer: socket.socket | None = None
        if self._predecessor is not None:
            self.listener, self._offer = _received(self._predecessor, f"{host}:{port}")
        elif os.environ.pop("LISTEN_PID", "") == str(os.getpid()):
            self.listener = socket.socket(fileno=SYSTEMD_DESCRIPTOR)
            self.listener.set_inheritable(False)
        else:
            self.listener = listen(host, port)
            with suppress(OSError):
                name = _name_for(host, self.listener.getsockname()[1])
                self._offer = socket.create_server(name, family=socket.AF_UNIX)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in filter(None, (self.listener, self._predecessor, self._offer)):
            each.close()

    def note_serving(self, stop: Callable[[], None]) -> None:
        """The predecessor now stops. So will this server, once a successor answers."""
        if self._predecessor is not None:
            with suppress(OSError), self._predecessor:
                self._predecessor.sendall(READY)
        if self._offer is not None:
            threading.Thread(target=self._hand_over, args=(self._offer, stop), daemon=True).start()

    def _hand_over(self, offer: socket.socket, stop: Callable[[], None]) -> None:
        while offer.fileno() >= 0:
            with suppress(OSError), offer.accept()[0] as successor:
                if _is_same_user(successor):
                    socket.send_fds(successor, [READY], [self.listener.fileno(), offer.fileno()])
                    if successor.recv(1):
                        log("info", "Another server has taken over the port.")
                        return stop()
        return None


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        hint = ", or give --take-over to replace a searchnode there" * ("in use" in cause)
        raise SearchnodeError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port{hint}."
        ) from None


def _name_for(host: str, port: int) -> str:
    return f"\0searchnode {host} {port}"


def _connected(name: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(LONGEST_ASKING)
    with suppress(OSError):
        connection.connect(name)
        if _is_same_user(connection):
            return connection
    connection.close()
    return None


def _received(predecessor: socket.socket, place: str) -> list[socket.socket]:
    with suppress(OSError):
        if len(descriptors := socket.recv_fds(predecessor, 1, 2)[1]) == 2:
            for each in descriptors:
                os.set_inheritable(each, False)
            return [socket.socket(fileno=each) for each in descriptors]
    raise SearchnodeError(f"The server on {place} does not hand over its port. Try again.")


def _is_same_user(connection: socket.socket) -> bool:
    if sys.platform != "linux":
        return False
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, CREDENTIALS.size)
    return bool(CREDENTIALS.unpack(credentials)[1] == os.getuid())
