"""The writer of one shard. It commits to the cluster's shared folder.

It keeps nothing between commits, and makes each under the shard's lock, so two can do no harm to
each other. One that wakes from a pause might still make an old write after newer ones. So a write
names the epoch in which it was sent, and every writer that starts begins another.
"""

import asyncio
import time
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from pathlib import Path

import msgspec

from searchnode.cluster.manifest import Manifest, begin_epoch, read_epoch
from searchnode.cluster.messages import WRITE, encode, received
from searchnode.errors import IndexMovedError, SearchnodeError
from searchnode.index.history import HISTORY, KEPT_SECONDS, forget_old
from searchnode.native.base.budget import Budget
from searchnode.native.base.counters import Counters
from searchnode.service.errors import overloaded
from searchnode.service.interface import Limits, Service
from searchnode.service.writes import MAX_JOB_MEMORY
from searchnode.updates import messages
from searchnode.updates.jobs import Jobs
from searchnode.updates.messages import Change, Outcome, Reply
from searchnode.updates.queues import Queues, Waiting

_CHANGE = msgspec.msgpack.Decoder(
    messages.Edits | messages.Put | messages.Patch | messages.Delete | messages.DeleteMatching
)


class WriterService(Service):
    longest_own_body = 2 * messages.LONGEST_BODY  # A table grows as it becomes JSON.

    def __init__(self, shard: Path, limits: Limits) -> None:
        self._shard, self._room, self._queue = shard, limits.queue, limits.queue
        self.counters, self.own_routes = Counters(), {("POST", WRITE): self._write}
        self._jobs = Jobs(MAX_JOB_MEMORY, self.counters)
        self._queues = Queues(self._jobs, self.counters, lambda directory, token: None)
        self._queues.admit, self._next_forgetting = self._admit, 0.0
        self._queues.cluster = self._cluster = shard.parents[2]
        with suppress(OSError):  # On a read-only folder it is the writes that fail.
            (shard / HISTORY).mkdir(exist_ok=True)
            begin_epoch(shard)

    async def require_ready(self) -> None:
        pass

    def do_chores(self) -> None:
        self._jobs.poll()
        self._queues.close_idle_segments()
        if time.monotonic() > self._next_forgetting:
            self._next_forgetting = time.monotonic() + KEPT_SECONDS / 4
            asyncio.get_running_loop().run_in_executor(None, forget_old, self._shard)

    def close(self) -> None:
        self._jobs.cancel()

    async def _write(self, body: bytes, budget: Budget) -> bytes:
        def answer(outcome: Outcome | SearchnodeError) -> None:
            with suppress(InvalidStateError):  # The request was cancelled.
                made.set_result(outcome)

        if not self._room:
            raise overloaded(f"its queue of {self._queue} writes is full")
        self._room -= 1
        made: Future[Outcome | SearchnodeError] = Future()
        try:
            self._queues.add(self._shard, Waiting(received(body, _CHANGE), answer))
            return encode(Reply.of(0, await asyncio.wrap_future(made)))
        finally:
            self._room += 1

    def _admit(self, change: Change) -> None:
        if change.epoch != read_epoch(self._shard):
            raise IndexMovedError("The shard has got a new writer. Nothing was written.", "fenced")
        if Manifest.read(self._cluster).build != self._shard.parent.name:
            raise IndexMovedError("A new build is starting. Nothing was written.", "fenced")
