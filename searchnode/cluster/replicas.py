"""Asks one shard, through whichever of its replicas answers first."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from searchnode.api import ErrorBody
from searchnode.client.connection import Exchange, Target
from searchnode.cluster.messages import NodeAddress
from searchnode.server.errors import HttpError

# A replica that has not answered after so many seconds has company: the next is asked too.
SLOW = 0.1
# One that failed, or was overtaken, is asked last for so long.
SHUNNING = 2.0
MAX_IDLE_CONNECTIONS = 256
LONGEST_COPY = 30.0

Answer = asyncio.Future[tuple[int, bytes]]  # of a replica; the status 0 is none
Outcome = asyncio.Future[bytes | HttpError]  # of a shard


class ShardDownError(HttpError):
    def __init__(self, shard: int, cause: str) -> None:
        super().__init__(503, "shard_down", f"Shard {shard} is down: {cause}")
        self.shard = shard


class Replica:
    def __init__(self, address: NodeAddress, key: str | None) -> None:
        self.target = Target(address.url, key)
        self.shunned_until = 0.0
        self._idle: list[Exchange] = []

    def start(self, method: str, path: str, body: bytes) -> Answer:
        """Without a task if a connection is idle. The node may be closing that just now."""
        while self._idle:
            if (connection := self._idle.pop()).is_open:
                return self._exchange(connection, self.target.request(method, path, body))
        return asyncio.create_task(self.ask(method, path, body))

    async def ask(self, method: str, path: str, body: bytes = b"") -> tuple[int, bytes]:
        while self._idle:
            if (connection := self._idle.pop()).is_open:
                answer = await self._exchange(connection, self.target.request(method, path, body))
                if answer[0]:
                    return answer
        with suppress(OSError):
            await (connection := Exchange()).open(self.target)
            if connection.is_open:
                return await self._exchange(connection, self.target.request(method, path, body))
        return 0, b""

    def _exchange(self, connection: Exchange, request: bytes) -> Answer:
        def release(answer: Answer) -> None:
            if answer.cancelled() or len(self._idle) >= MAX_IDLE_CONNECTIONS:
                connection.close()
            else:
                self._idle.append(connection)

        (answer := connection.ask(request)).add_done_callback(release)
        return answer


class Asking:
    """One request to a shard. Tasks in place of its callbacks took a fifth of an integrator."""

    def __init__(self, shard: "Shard", request: tuple[str, str, bytes], first: int) -> None:
        self._loop, self._shard, self._request = asyncio.get_running_loop(), shard, request
        self._started, first = time.monotonic(), first % len(shard.replicas)
        in_turn = shard.replicas[first:] + shard.replicas[:first]
        self._unasked = sorted(in_turn, key=lambda replica: replica.shunned_until > self._started)
        self._asked: dict[Answer, Replica] = {}
        self._timer: asyncio.TimerHandle | None = None
        self.outcome: Outcome = self._loop.create_future()
        self._ask_next()

    def _ask_next(self) -> None:
        replica, patience = self._unasked.pop(0), self._shard.patience
        self._watch(replica.start(*self._request), replica)
        if self._timer is not None:
            self._timer.cancel()
        if self._unasked:
            self._timer = self._loop.call_later(SLOW, self._ask_next)
        elif patience:
            left = self._started + patience - time.monotonic()
            self._timer = self._loop.call_later(left, self._give_up)

    def _watch(self, answer: Answer, replica: Replica) -> None:
        self._asked[answer] = replica
        answer.add_done_callback(self._take)

    def _take(self, answer: Answer) -> None:
        if answer.cancelled() or (replica := self._asked.pop(answer, None)) is None:
            return None
        status, body = answer.result()
        if status == 200:
            return self._end(body)
        if not (status or isinstance(answer, asyncio.Task)):  # Only an idle connection was lost.
            return self._watch(asyncio.create_task(replica.ask(*self._request)), replica)
        error = error_of(status, body)
        if status in (400, 403, 404):  # All replicas would agree.
            return self._end(error)
        replica.shunned_until = time.monotonic() + SHUNNING
        if self._unasked:
            self._ask_next()
        elif not self._asked:
            is_up = error.code in ("overloaded", "generation_gone")
            self._end(error if is_up else ShardDownError(self._shard.number, error.message))
        return None

    def _give_up(self) -> None:
        cause = f"no replica answered within {self._shard.patience:g} seconds."
        self._end(ShardDownError(self._shard.number, cause))

    def _end(self, outcome: bytes | HttpError) -> None:
        if self._timer is not None:
            self._timer.cancel()
        while self._asked:
            answer, replica = self._asked.popitem()
            replica.shunned_until = time.monotonic() + SHUNNING * (not answer.done())
            answer.cancel()
        if not self.outcome.done():
            self.outcome.set_result(outcome)


class Shard:
    def __init__(self, number: int, replicas: Sequence[Replica], patience: float | None) -> None:
        self.number, self.replicas, self.patience = number, list(replicas), patience

    def ask(self, method: str, path: str, body: bytes = b"", first: int = 0) -> Outcome:
        """The same `first` prefers the same replica."""
        if self.replicas:
            return Asking(self, (method, path, body), first).outcome
        outcome: Outcome = asyncio.get_running_loop().create_future()
        outcome.set_result(ShardDownError(self.number, "it has no replica."))
        return outcome

    async def ask_all(self, method: str, path: str, body: bytes) -> None:
        """Waits for the first that succeeds, and a moment for the others that are not shunned."""
        asked = {asyncio.create_task(each.ask(method, path, body)): each for each in self.replicas}
        waiting = set(asked)
        try:
            while waiting and not any(each.done() and each.result()[0] == 200 for each in asked):
                done, waiting = await asyncio.wait(
                    waiting, timeout=LONGEST_COPY, return_when=asyncio.FIRST_COMPLETED
                )
                if not done:
                    return
            if awaited := [
                each for each in waiting if asked[each].shunned_until < time.monotonic()
            ]:
                for late in (await asyncio.wait(awaited, timeout=SLOW))[1]:
                    asked[late].shunned_until = time.monotonic() + SHUNNING
        finally:
            for task in asked:  # A replica that has got the request goes on with it.
                task.cancel()


def error_of(status: int, body: bytes) -> HttpError:
    try:
        detail = msgspec.json.decode(body, type=ErrorBody).error
    except ValueError:
        return HttpError(503, "no_answer", "no replica answers.")
    return HttpError(status, detail.code, detail.message)
