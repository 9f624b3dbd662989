"""Asks one shard, through whichever of its replicas answers first."""

import asyncio
import time
from collections.abc import Sequence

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


class ShardDownError(HttpError):
    def __init__(self, shard: int, cause: str) -> None:
        super().__init__(503, "shard_down", f"Shard {shard} is down: {cause}")
        self.shard = shard


class Replica:
    def __init__(self, address: NodeAddress, key: str | None) -> None:
        self.target = Target(address.url, key)
        self.shunned_until = 0.0
        self._idle: list[Exchange] = []

    async def ask(self, method: str, path: str, body: bytes = b"") -> tuple[int, bytes]:
        """Status 0 is no answer."""
        request = self.target.request(method, path, body)
        while self._idle:
            # The node may be closing it for idleness just now, so a loss here is no failure.
            connection = self._idle.pop()
            if connection.is_open and (answer := await self._exchange(connection, request))[0]:
                return answer
        connection = Exchange()
        try:
            await connection.open(self.target)
        except OSError:
            return 0, b""
        return await self._exchange(connection, request)

    async def _exchange(self, connection: Exchange, request: bytes) -> tuple[int, bytes]:
        try:
            answer = await connection.ask(request) if connection.is_open else (0, b"")
        except asyncio.CancelledError:
            connection.close()
            raise
        if connection.is_open and len(self._idle) < MAX_IDLE_CONNECTIONS:
            self._idle.append(connection)
        else:
            connection.close()
        return answer


class Shard:
    def __init__(self, number: int, replicas: Sequence[Replica], patience: float | None) -> None:
        self.number, self.replicas = number, list(replicas)
        self._patience = patience

    async def ask(self, method: str, path: str, body: bytes = b"", first: int = 0) -> bytes:
        """The same `first` prefers the same replica. A refusal of the request itself is raised as
        it came, since all replicas would agree."""
        started, first = time.monotonic(), first % max(len(self.replicas), 1)
        in_turn = self.replicas[first:] + self.replicas[:first]
        unasked = sorted(in_turn, key=lambda replica: replica.shunned_until > started)
        asked: dict[asyncio.Task[tuple[int, bytes]], Replica] = {}
        cause = "it has no replica."
        try:
            while unasked or asked:
                if unasked:
                    replica = unasked.pop(0)
                    asked[asyncio.create_task(replica.ask(method, path, body))] = replica
                left = self._patience and max(started + self._patience - time.monotonic(), 0)
                done, _ = await asyncio.wait(
                    asked, timeout=SLOW if unasked else left, return_when=asyncio.FIRST_COMPLETED
                )
                if not done and not unasked:
                    cause = f"no replica answered within {self._patience:g} seconds."
                    break
                for task in done:
                    (status, answer), replica = task.result(), asked.pop(task)
                    if status == 200:
                        return answer
                    error = error_of(status, answer)
                    if status in (400, 403, 404):
                        raise error
                    replica.shunned_until = time.monotonic() + SHUNNING
                    cause = error.message
                    if error.code in ("overloaded", "generation_gone") and not (unasked or asked):
                        raise error
        finally:
            for task, replica in asked.items():
                task.cancel()
                replica.shunned_until = time.monotonic() + SHUNNING
        raise ShardDownError(self.number, cause)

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
