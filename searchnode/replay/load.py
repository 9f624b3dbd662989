"""Sends a log to a running node, in a closed loop, at a fixed rate or at its own times."""

import asyncio
import math
import signal
import time
from array import array
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle
from time import perf_counter

import msgspec
import uvloop

from searchnode.base.processes import allow_connections
from searchnode.client.connection import Connection, SearchConnection, Target, fetch
from searchnode.errors import SearchnodeError
from searchnode.replay.latency import Latency
from searchnode.request import Search

TICK = 0.01
RECONNECT_PAUSE = 0.1
# The node closes a connection after five idle seconds, and a request sent just then is lost.
LONGEST_IDLE = 4.0
# The event loop's timers have whole milliseconds. Nearer than that to a request, it polls.
TIMER_STEP = 0.0015
# A generator that needs this share of a core, or so often sends this late, is itself the limit.
BUSIEST = 0.9
LATE, MAX_LATE = 0.005, 0.05


class LoadSettings(msgspec.Struct, frozen=True):
    rate: float | None  # None is a closed loop
    duration: float
    connections: int
    timeout: float
    warmup: float = 0  # seconds before `duration`, which are not counted
    start: int = 0  # the place of the first search
    times: Sequence[float] | None = None  # when each is due; they are then sent once

    @property
    def is_open(self) -> bool:
        return bool(self.rate or self.times)


class Second(msgspec.Struct):
    at: float
    throughput: float
    errors: float
    p50_ms: float
    p99_ms: float
    lost: int  # of the errors so far, those that got no answer at all


class LoadOutcome(msgspec.Struct):
    """Latency is that of the answers with status 200, from when each request was due."""

    rate: float | None
    connections: int
    seconds: float
    requests: int
    throughput: float
    errors: int
    errors_by_kind: dict[str, int]
    latency_ms: Latency
    hit_rates: dict[str, float]
    generator_cpu_share: float
    generator_limited: bool
    verdict: str
    timeline: list[Second]
    partial_answers: int = 0  # They are among the answers.
    start: int = 1  # the number of the first query that was sent
    loop: str = ""

    @property
    def failed_share(self) -> float:
        """Errors and partial answers, of all that was due."""
        answers = round(self.throughput * self.seconds)
        return (self.errors + self.partial_answers) / max(answers + self.errors, 1)


class Level(msgspec.Struct):
    hits: int
    misses: int


class Stats(msgspec.Struct):
    levels: dict[str, Level]


def run_load(
    target: Target,
    searches: Sequence[Search],
    settings: LoadSettings,
    on_second: Callable[[Second], object],
) -> LoadOutcome:
    """Ends within `duration` and a few times `timeout`. Ctrl-C ends it early, with a result."""
    allow_connections(settings.connections)
    return uvloop.run(_LoadTest(target, searches, settings, on_second).run())


class _LoadTest:
    def __init__(
        self,
        target: Target,
        searches: Sequence[Search],
        settings: LoadSettings,
        on_second: Callable[[Second], object],
    ) -> None:
        self._target, self._settings, self._on_second = target, settings, on_second
        requests = [target.search(search) for search in searches]
        self._requests = cycle(requests[settings.start :] + requests[: settings.start])
        self._unmeasured = self._partial = 0
        self._idle: deque[Connection] = deque()
        self._busy: dict[Connection, float] = {}  # with when each one's request was sent
        self._opening: set[asyncio.Task[None]] = set()
        self._sent = self._sent_late = 0
        self._began = self._started = self._ends = self._polling_seconds = self._idle_since = 0.0
        self._times_ms = array("d")
        self._errors: Counter[str] = Counter()
        self._timeline: list[Second] = []
        self._noted = (0.0, 0, 0)  # the time, answers and errors of the timeline's end

    async def run(self) -> LoadOutcome:
        before = await self._first_contact()
        cpu_started = time.process_time()
        self._began = self._idle_since = perf_counter()
        self._started = self._began + self._settings.warmup
        self._ends = self._started + self._settings.duration
        warm = asyncio.create_task(self._stats_after_warmup()) if self._settings.warmup else None
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, self._stop)
        await self._drive()
        seconds, whole = max(perf_counter() - self._started, 1e-9), perf_counter() - self._began
        cpu_share = max(time.process_time() - cpu_started - self._polling_seconds, 0) / whole
        if warm is not None:
            before = None if warm.cancel() else warm.result()
        for task in self._opening:
            task.cancel()
        for connection in self._idle:
            connection.close()
        return self._outcome(seconds, cpu_share, _hit_rates(before, await self._stats()))

    async def _first_contact(self) -> Stats | None:
        try:
            async with asyncio.timeout(self._settings.timeout):
                for _ in range(self._settings.connections):
                    self._idle.append(SearchConnection(self._on_end))
                    await self._idle[-1].open(self._target)
        except OSError as error:
            cause = error.strerror or f"no connection in {self._settings.timeout:g} s"
            raise SearchnodeError(f"Cannot connect to {self._target.url}: {cause}.") from None
        return await self._stats()

    async def _stats(self) -> Stats | None:
        with suppress(OSError, msgspec.DecodeError):
            async with asyncio.timeout(self._settings.timeout):
                return msgspec.json.decode((await fetch(self._target, "/stats"))[1], type=Stats)
        return None

    async def _stats_after_warmup(self) -> Stats | None:
        await asyncio.sleep(self._settings.warmup)
        return await self._stats()

    def _stop(self) -> None:
        self._ends = min(self._ends, perf_counter())

    async def _drive(self) -> None:
        last_chores = 0.0
        while (now := perf_counter()) < self._ends or self._busy:
            self._send_due()
            if now - last_chores >= TICK:
                last_chores = now
                self._end_overdue(now)
                if now - self._started >= self._noted[0] + 1:
                    self._note_second(now)
            await self._pause()
        if self._settings.is_open:
            due, first = (self._due_before(at - self._began) for at in (self._ends, self._started))
            if (unsent := due - max(self._sent, first)) > 0:
                self._errors["not sent in time"] = unsent
        if now - self._started > (self._noted[0] + 0.5 if self._timeline else 0):
            self._note_second(now)

    async def _pause(self) -> None:
        now = perf_counter()
        if not (self._settings.is_open and self._idle and now < self._ends):
            return await asyncio.sleep(TICK)
        wait = self._next_due() - now
        if wait > TIMER_STEP:
            return await asyncio.sleep(min(wait - TIMER_STEP, TICK))
        activity, cpu_started = (self._sent, len(self._busy)), time.process_time()
        await asyncio.sleep(0)
        if activity == (self._sent, len(self._busy)):
            self._polling_seconds += time.process_time() - cpu_started
        return None

    def _next_due(self) -> float:
        if times := self._settings.times:
            return self._began + (times[self._sent] if self._sent < len(times) else math.inf)
        rate = self._settings.rate
        return self._began + self._sent / rate if rate else perf_counter()

    def _due_before(self, seconds: float) -> int:
        if times := self._settings.times:
            return bisect_left(times, seconds)
        return math.ceil(seconds * (self._settings.rate or 0) - 1e-6)

    def _send_due(self) -> None:
        # What was due in time is still sent in a last tick, and so is no error of the node's.
        while self._idle and (due := self._next_due()) < self._ends:
            now = perf_counter()
            if not due <= now < self._ends + TICK:
                return
            # The one used last, so that spare connections stay cold.
            connection = self._idle.pop()
            if now - connection.last_used > LONGEST_IDLE:
                connection.close()
            if not connection.is_open:
                self._reopen()
                continue
            self._sent += 1
            self._unmeasured += due < self._started
            self._sent_late += now - max(due, self._idle_since) > LATE
            self._busy[connection] = now
            connection.send(next(self._requests), due)

    def _on_end(self, connection: Connection, status: int) -> None:
        assert connection.due is not None
        assert isinstance(connection, SearchConnection)
        if status != 200:
            self._note_error(f"status {status}" if status else "connection lost", connection.due)
        elif connection.due >= self._started:
            self._times_ms.append(1000 * (perf_counter() - connection.due))
            self._partial += connection.is_partial
        self._release(connection)

    def _note_error(self, kind: str, due: float) -> None:
        if due >= self._started:
            self._errors[kind] += 1

    def _release(self, connection: Connection) -> None:
        connection.due = None
        self._busy.pop(connection, None)
        if not self._idle:
            self._idle_since = perf_counter()
        self._idle.append(connection)
        self._send_due()

    def _end_overdue(self, now: float) -> None:
        for connection, sent in list(self._busy.items()):
            if now - sent > self._settings.timeout:
                self._note_error("timeout", connection.due or sent)
                connection.close()
                self._release(connection)

    def _reopen(self) -> None:
        async def reopen() -> None:
            while True:
                connection = SearchConnection(self._on_end)
                try:
                    async with asyncio.timeout(self._settings.timeout):
                        await connection.open(self._target)
                except OSError:
                    self._note_error("cannot connect", perf_counter())
                    await asyncio.sleep(RECONNECT_PAUSE)
                else:
                    return self._release(connection)

        task = asyncio.create_task(reopen())
        self._opening.add(task)
        task.add_done_callback(self._opening.discard)

    def _note_second(self, now: float) -> None:
        since, answers, errors = self._noted
        self._noted = at, _, all_errors = (
            now - self._started,
            len(self._times_ms),
            self._errors.total(),
        )
        times = self._times_ms[answers:]
        # A sample, since sorting them all would hold up the next requests.
        latency = Latency.of(times[:: len(times) // 2000 + 1])
        rates = len(times) / (at - since), (all_errors - errors) / (at - since)
        lost = sum(self._errors[kind] for kind in ("connection lost", "timeout", "cannot connect"))
        self._timeline.append(Second(at, *rates, latency.p50, latency.p99, lost))
        self._on_second(self._timeline[-1])

    def _outcome(
        self, seconds: float, cpu_share: float, hit_rates: dict[str, float]
    ) -> LoadOutcome:
        late_share = self._sent_late / max(self._sent, 1)
        is_limited = cpu_share > BUSIEST or late_share > MAX_LATE
        verdict = f"used {cpu_share:.0%} of a core"
        loop = "closed"
        if self._settings.is_open:
            rate = self._settings.rate
            loop = f"open, at {rate:,g} a second" if rate else "open, at the log's own times"
            verdict += f" and sent {late_share:.1%} of the requests late"
        if is_limited:
            verdict += ": the generator, not the node, was the limit. Run several, or elsewhere"
        return LoadOutcome(
            rate=self._settings.rate,
            connections=self._settings.connections,
            seconds=seconds,
            requests=self._sent - self._unmeasured,
            throughput=len(self._times_ms) / seconds,
            errors=self._errors.total(),
            errors_by_kind=dict(self._errors),
            latency_ms=Latency.of(self._times_ms),
            hit_rates=hit_rates,
            generator_cpu_share=cpu_share,
            generator_limited=is_limited,
            verdict=verdict,
            timeline=self._timeline,
            partial_answers=self._partial,
            start=self._settings.start + 1,
            loop=loop,
        )


def _hit_rates(before: Stats | None, after: Stats | None) -> dict[str, float]:
    if before is None or after is None:
        return {}
    rates = {}
    for name, level in after.levels.items():
        former = before.levels.get(name, level)
        hits, misses = level.hits - former.hits, level.misses - former.misses
        if min(hits, misses) < 0:  # The node was restarted.
            return {}
        rates[name] = hits / max(hits + misses, 1)
    return rates
