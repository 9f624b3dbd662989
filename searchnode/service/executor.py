"""Threads behind a bounded queue."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from searchnode.service.errors import overloaded

Outcome = TypeVar("Outcome")


class BoundedExecutor:
    """Work that finds the queue full, or waits in it beyond `patience` seconds, is refused."""

    def __init__(self, name: str, threads: int, queue: int, patience: float = 0) -> None:
        self._name, self._queue, self._patience = name, queue, patience or math.inf
        self._threads = ThreadPoolExecutor(threads, name)
        self._room = threads + queue

    async def run(self, work: Callable[[], Outcome]) -> Outcome:
        def unless_late() -> Outcome:
            if time.monotonic() > latest:
                raise overloaded(f"this waited over {self._patience:g} seconds for its turn")
            return work()

        if not self._room:
            raise overloaded(f"its queue of {self._queue} {self._name} is full")
        latest = time.monotonic() + self._patience
        self._room -= 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, unless_late)
        finally:
            self._room += 1

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
