"""Lets an event loop go on with other requests while a search waits for the disk."""

import asyncio
from contextlib import suppress

from searchnode.native.store.async_reads import AsyncReads
from searchnode.native.store.pages import PageReader


class DiskReads:
    """For so many readers at once. It sets up at its first read, which most nodes never make."""

    def __init__(self, readers: int) -> None:
        self._readers = readers
        self._reads: AsyncReads | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    def start(self, reader: PageReader) -> "asyncio.Future[None] | None":
        """Done once the suspended reader's reads have ended. None if they could not start."""
        if self._loop is None:
            self._loop = asyncio.get_running_loop()
            with suppress(OSError):
                self._reads = AsyncReads(self._readers)
                self._loop.add_reader(self._reads.descriptor, self._wake)
        ended = self._loop.create_future()
        return ended if self._reads is not None and self._reads.start(reader, ended) else None

    def close(self) -> None:
        reads, self._reads = self._reads, None
        if reads is not None and self._loop is not None:
            self._loop.remove_reader(reads.descriptor)
            reads.close()

    def _wake(self) -> None:
        for ended in self._reads.ended() if self._reads else ():
            if not ended.cancelled():
                ended.set_result(None)
