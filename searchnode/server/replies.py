"""Responses that may be slow to make or large: their deadlines, and the memory of them all.

One that does not fit is refused before its first byte, and one that has begun is sent whole.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from searchnode.native.base.budget import Budget
from searchnode.results import Body, parts_of
from searchnode.service.errors import overloaded

# So small a response is sent whatever the others hold. The limit on connections bounds their sum.
SMALL = 64 << 10
# Those over this size have room of their own, so that they cannot crowd out ordinary pages.
LARGE = 4 << 20
MAX_ORDINARY_BYTES, MAX_LARGE_BYTES = 128 << 20, 256 << 20
SLICE = 256 << 10

JSON = (b"content-type", b"application/json")
X_CACHE = {True: (b"x-cache", b"hit"), False: (b"x-cache", b"miss")}

# From a budget to a body; and for a search, to whether the result cache had it.
Make = Callable[[Budget], Awaitable[tuple[Body, bool | None]]]


class Replies:
    """Those of one worker."""

    def __init__(self, deadline: float) -> None:
        self._deadline = deadline
        self._sizes: dict[Reply, int] = {}
        self._totals = {False: 0, True: 0}  # by whether they are large
        self._lock = threading.Lock()
        self._stop: Budget | None = None

    async def make(self, make: Make) -> "Reply":
        """The request's deadline counts from here. The reply must then be sent."""
        reply = Reply(self, self._deadline)
        if self._stop is not None:
            reply.budget.expire(self._stop.seconds_left or 0)
        with self._lock:
            self._sizes[reply] = 0
        try:
            reply.fill(*await make(reply.budget))
        except BaseException:
            self.close(reply)
            raise
        return reply

    def finish_within(self, seconds: float) -> None:
        """For a stop. Searches that would take longer are cut short."""
        self._stop = Budget(seconds)
        for reply in list(self._sizes):
            reply.budget.expire(seconds)

    def resize(self, reply: "Reply", size: int) -> None:
        """A reply that is refused gives its room back in the same step, so one always succeeds."""
        with self._lock:
            if (former := self._sizes.pop(reply, None)) is not None:
                self._totals[former > LARGE] -= former
                others = self._totals[size > LARGE]
                most = MAX_LARGE_BYTES if size > LARGE else MAX_ORDINARY_BYTES
                if size <= max(former, SMALL) or not others or others + size <= most:
                    self._sizes[reply] = size
                    self._totals[size > LARGE] += size
                    return
        raise overloaded("it has no room for another response of this size just now")

    def close(self, reply: "Reply") -> None:
        reply.budget.expire()  # A thread may still be at work for a request that was cancelled.
        with self._lock:
            size = self._sizes.pop(reply, 0)
            self._totals[size > LARGE] -= size


class Reply(Response):
    def __init__(self, replies: Replies, deadline: float) -> None:
        self.budget = Budget(deadline, self._grow)
        self.background = None
        self._replies = replies
        self._size = 0

    def fill(self, body: Body, was_hit: bool | None) -> None:
        self._parts, self.was_hit = parts_of(body), was_hit
        self._grow(sum(map(len, self._parts)) - self._size)
        self.raw_headers = [JSON, (b"content-length", b"%d" % self._size)]
        if was_hit is not None:
            self.raw_headers.append(X_CACHE[was_hit])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            if self._size > SMALL:
                for piece in _slices(self._parts):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
                    await asyncio.sleep(0)  # A client that keeps up would never make it wait.
                    self._grow(-len(piece))
            await send({"type": "http.response.body", "body": b"".join(self._parts)})
        finally:
            self._parts.clear()
            self._replies.close(self)

    def _grow(self, size: int) -> None:
        self._size += size
        if self._size > SMALL or size < 0:
            self._replies.resize(self, self._size)


def _slices(parts: list[bytes]) -> Iterator[bytearray]:
    """Empties the list, so that what is sent is freed."""
    parts.reverse()
    piece = bytearray()
    while parts:
        rest = memoryview(parts.pop())
        while rest:
            room = SLICE - len(piece)
            piece += rest[:room]
            rest = rest[room:]
            if len(piece) == SLICE:
                yield piece
                piece = bytearray()
    yield piece
