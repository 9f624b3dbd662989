"""The keeper's traces: when their file is made anew, and how large."""

from searchnode.cache.projections.folder import CacheFolder
from searchnode.native.base.counters import Counters
from searchnode.native.cache.trace_file import STEP
from searchnode.native.cache.trace_writer import TraceWriter

LARGEST_FILE = 1 << 30


class Traces:
    def __init__(self, folder: CacheFolder, counters: Counters) -> None:
        self.is_announced = True  # until the file is replaced, which workers learn by a new board
        self._folder, self._counters = folder, counters
        self.writer = self._open()

    @property
    def used(self) -> int:
        return self.writer.file.used if self.writer else 0

    def fit(self, room: int) -> None:
        """A file's size is fixed, and the budget moves with every commit. So a file is made a
        little smaller than it may be, and serves until it is too large, or could be doubled."""
        steps = min(room * 7 // 8, LARGEST_FILE) // STEP
        capacity = self.writer.file.capacity if self.writer else 0
        if capacity > room or steps * STEP > 2 * capacity:
            self.drop()
            if steps:
                self._folder.start_traces(steps)
                self.writer, self.is_announced = self._open(), False

    def drop(self) -> None:
        self._folder.traces.unlink(missing_ok=True)
        if self.writer:
            self.writer, self.is_announced = None, False

    def _open(self) -> TraceWriter | None:
        file = self._folder.open_traces()
        return None if file is None else TraceWriter(file, self._counters)
