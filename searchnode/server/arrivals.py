"""When each request reached this machine, and its id.

A request waits in the system's buffers while the event loop is busy, where no clock of ours sees
it. So it counts from the start of the loop's turn, or from earlier if the system says so.
"""

import asyncio
import os
import socket
import struct
import sys
import time
from contextlib import suppress
from itertools import count

# In Linux's `struct tcp_info`, the milliseconds since data last came. They go by a coarse clock.
LAST_DATA = struct.Struct("=52xI")
COARSE_CLOCK = 6
TICK = time.clock_getres(COARSE_CLOCK) if sys.platform == "linux" else float("inf")

Arrival = tuple[float, bytes]  # by `perf_counter`; and the request's id


class Arrivals:
    """Those of one worker."""

    def __init__(self) -> None:
        self._turn = self._last_turn = 0.0  # when each began; the first is 0 between two
        self._prefix, self._numbers = os.urandom(4).hex().encode(), count(1)

    def note(self, transport: asyncio.BaseTransport, id: bytes) -> Arrival:
        now = time.perf_counter()
        if not self._turn:
            self._turn = now
            asyncio.get_running_loop().call_soon(self._end_turn)
        at = self._turn
        if now - self._last_turn > TICK:  # Else it cannot have waited for that long.
            at = min(at, now - _waited(transport))
        return at, id or b"%b-%x" % (self._prefix, next(self._numbers))

    def _end_turn(self) -> None:
        self._turn, self._last_turn = 0.0, self._turn


def _waited(transport: asyncio.BaseTransport) -> float:
    """At the least."""
    with suppress(OSError, struct.error):
        connection = transport.get_extra_info("socket")
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, LAST_DATA.size)
        return float(LAST_DATA.unpack(info)[0] / 1000 - TICK)
    return 0
