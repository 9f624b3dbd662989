"""The processor time that a server adds to a search, on this machine's cores."""

import asyncio
import socket
import time
from statistics import median

import uvloop

ROUNDS, TRIPS = 9, 2000
# What it adds, in round trips: for HTTP; for suspending a search that needs the disk; and each time
# that the search resumes. They were fitted to served runs with 10 to 128 MB on an AMD EPYC of
# family 26, where a round trip takes 12 µs.
HTTP_TRIPS, SUSPENSION_TRIPS, WAIT_TRIPS = 3, 2, 4.5


def serving_seconds(waits: int, round_trip: float) -> float:
    return round_trip * (HTTP_TRIPS + SUSPENSION_TRIPS * bool(waits) + WAIT_TRIPS * waits)


def measure_round_trip() -> float:
    """The processor seconds of a line that goes from task to task through a socket, and back."""
    return median(uvloop.run(_trips()) for _ in range(ROUNDS)) / TRIPS


async def _trips() -> float:
    async def talk(end: socket.socket) -> None:
        reader, writer = await asyncio.open_unix_connection(sock=end)
        for _ in range(TRIPS):
            writer.write(b"line\n")
            await reader.readline()
        writer.close()

    started = time.thread_time()
    await asyncio.gather(*map(talk, socket.socketpair()))
    return time.thread_time() - started
