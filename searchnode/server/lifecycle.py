"""How a server's first process takes its signals, and what it tells systemd."""

import os
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from searchnode.base.logs import log
from searchnode.base.messages import cause_of
from searchnode.errors import SearchnodeError
from searchnode.server.controls import Controls

Reread = Callable[[Controls], None]


class Lifecycle:
    def __init__(self, controls: Controls, drain: float, reread: Reread | None) -> None:
        self._controls, self._drain, self._reread = controls, drain, reread
        self._is_serving = False

    def note_serving(self) -> None:
        self._is_serving = True
        notify("READY=1")

    def may_stop(self, number: int) -> bool:
        """The first SIGTERM only starts the drain, whose end sends another."""
        drain, self._drain = self._drain * self._is_serving * (number == signal.SIGTERM), 0
        if not drain:
            return True
        log("info", f"Draining: /readyz fails, and the node stops in {drain:g} seconds.")
        self._in_background(0, lambda: self._controls.change(is_draining=True))
        self._in_background(drain, self.stop)
        return False

    def stop(self) -> None:
        """From any thread, without a drain."""
        self._drain = 0
        os.kill(os.getpid(), signal.SIGTERM)

    def reload(self) -> None:
        def reread() -> None:
            assert self._reread is not None
            try:
                self._reread(self._controls)
            except (SearchnodeError, OSError) as error:
                log("error", f"The configuration stays as it was. {cause_of(error)}")

        if self._reread is not None:
            self._in_background(0, reread)

    @staticmethod
    def _in_background(delay: float, work: Callable[[], None]) -> None:
        """A signal may have come while this thread held the lock of the controls."""
        timer = threading.Timer(delay, work)
        timer.daemon = True
        timer.start()


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
