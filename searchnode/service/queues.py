"""Threads, and turns without a thread, behind bounded queues."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from searchnode.service.errors import overloaded

Outcome = TypeVar("Outcome")


class Turns:
    """So many may be within at once. Others wait, and are refused as by a BoundedExecutor."""

    def __init__(self, name: str, count: int, queue: int, patience: float = 0) -> None:
        self._name, self._queue, self._patience = name, queue, patience or math.inf
        self._turns, self._room = asyncio.Semaphore(count), count + queue

    @property
    def waiting(self) -> int:
        return max(self._queue - self._room, 0)

    async def __aenter__(self) -> None:
        if not self._room:
            raise _full(self._name, self._queue)
        latest = time.monotonic() + self._patience
        self._room -= 1
        try:
            await self._turns.acquire()
        except BaseException:
            self._room += 1
            raise
        if time.monotonic() > latest:
            await self.__aexit__()
            raise _late(self._patience)

    async def __aexit__(self, *_: object) -> None:
        self._room += 1
        self._turns.release()


class BoundedExecutor:
    """Work that finds the queue full, or waits in it beyond `patience` seconds, is refused."""

    def __init__(self, name: str, threads: int, queue: int, patience: float = 0) -> None:
        self._name, self._queue, self._patience = name, queue, patience or math.inf
        self._threads = ThreadPoolExecutor(threads, name)
        self._room = threads + queue

    @property
    def waiting(self) -> int:
        return max(self._queue - self._room, 0)

    async def run(self, work: Callable[[], Outcome]) -> Outcome:
        def unless_late() -> Outcome:
            if time.monotonic() > latest:
                raise _late(self._patience)
            return work()

        if not self._room:
            raise _full(self._name, self._queue)
        latest = time.monotonic() + self._patience
        self._room -= 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, unless_late)
        finally:
            self._room += 1

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


def _full(name: str, queue: int) -> Exception:
    return overloaded(f"its queue of {queue} {name} is full")


def _late(patience: float) -> Exception:
    return overloaded(f"this waited over {patience:g} seconds for its turn")
