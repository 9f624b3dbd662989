"""How a builder's work divides over its threads.

The caller's thread reads, parses and tokenizes, which takes the GIL. Compressing and inverting do
not, and each takes about as long again.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

MAX_JOBS = 12

Outcome = TypeVar("Outcome")


class Stage(Generic[Outcome]):
    """Hands the outcomes of batches to `take`, in their order, on the caller's thread."""

    def __init__(
        self, threads: ThreadPoolExecutor | None, room: int, take: Callable[[Outcome], object]
    ) -> None:
        self._threads, self._room, self._take = threads, room, take
        self._in_flight: deque[Future[Outcome]] = deque()

    def add(self, work: Callable[[], Outcome], is_last: bool = False) -> None:
        """A small write is one batch, and starts no thread."""
        if self._threads is None or (is_last and not self._in_flight):
            self._take(work())
        else:
            self._in_flight.append(self._threads.submit(work))
            self.wait(self._room)

    def wait(self, left_in_flight: int = 0) -> None:
        while len(self._in_flight) > left_in_flight:
            self._take(self._in_flight.popleft().result())


class Threads:
    """With two jobs, one thread both inverts and compresses."""

    def __init__(self, jobs: int) -> None:
        jobs = min(jobs, MAX_JOBS)
        inverters = max((jobs - 1) // 2, jobs > 1)
        self._inverting = [ThreadPoolExecutor(1, "inverter") for _ in range(inverters)]
        self._compressors = jobs - 1 - inverters
        self._compressing = self._inverting[:1]
        if self._compressors:
            self._compressing = [ThreadPoolExecutor(self._compressors, "compressor")]

    def inverting(self) -> list[Stage[None]]:
        """One for each part of the terms."""
        return [Stage(each, 2, id) for each in self._inverting] or [Stage(None, 0, id)]

    def compressing(self, take: Callable[[Any], object]) -> Stage[Any]:
        return Stage(next(iter(self._compressing), None), 2 + 2 * self._compressors, take)

    def stop(self) -> None:
        for each in (*self._inverting, *self._compressing):
            each.shutdown(cancel_futures=True)
