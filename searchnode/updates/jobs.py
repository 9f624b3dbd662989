"""Runs slow merges and rebuilds, each in a process that gives way to searches and writes."""

import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from searchnode.base.logs import start_log
from searchnode.base.messages import cause_of, report
from searchnode.base.processes import end_with_input, give_way, start_module
from searchnode.errors import IndexBusyError, IndexMovedError, NoIndexError, SearchnodeError
from searchnode.native.base.counters import Counters
from searchnode.updates.merging import merge_all_due
from searchnode.updates.rebuild import carry_out

MERGE, REBUILD = "merge", "rebuild"
AT_ONCE = {MERGE: 2, REBUILD: 1}
NICENESS = 10
# After a failure, as on a full disk.
RETRY_AFTER = {MERGE: 60.0, REBUILD: 1.0}

Job = tuple[str, Path]


class Jobs:
    def __init__(self, memory: int, counters: Counters) -> None:
        self._memory, self._counters, self._lock = memory, counters, threading.Lock()
        self._started_at: dict[Job, float] = {}
        self._waiting: dict[Job, None] = {}
        self._running: dict[Job, subprocess.Popen[bytes]] = {}
        self._failed_at: dict[Job, float] = {}

    def add(self, kind: str, directory: Path) -> None:
        with self._lock:
            if (kind, directory) not in self._running:
                self._waiting[kind, directory] = None
        self.poll()

    def poll(self) -> None:
        with self._lock:
            now = time.monotonic()
            for job, process in list(self._running.items()):
                if process.poll() is not None:
                    self._end(job)
                    self._count(job[0], now - self._started_at[job], bool(process.returncode))
                    self._failed_at |= {job: now} if process.returncode else {}
            self._failed_at = {
                job: at for job, at in self._failed_at.items() if now < at + RETRY_AFTER[job[0]]
            }
            for job in [each for each in self._waiting if each not in self._failed_at]:
                if sum(kind == job[0] for kind, _ in self._running) < AT_ONCE[job[0]]:
                    del self._waiting[job]
                    with suppress(OSError):  # The next write, or a worker, asks again.
                        arguments = [job[0], str(job[1]), str(self._memory)]
                        self._running[job] = start_module(__name__, arguments, subprocess.DEVNULL)
            self._started_at = {job: self._started_at.get(job, now) for job in self._running}
            self._counters.set("jobs", len(self._running))

    def cancel(self, directory: Path | None = None) -> None:
        """By default all. A job that is killed leaves its index as it was."""
        with self._lock:
            for job in [each for each in self._waiting if directory in (None, each[1])]:
                del self._waiting[job]
            for job in [each for each in self._running if directory in (None, each[1])]:
                self._running[job].kill()
                self._end(job)

    def _count(self, kind: str, seconds: float, has_failed: bool) -> None:
        self._counters.add("failed_jobs" if has_failed else f"{kind}s", 1)
        self._counters.add("merge_seconds", seconds * (kind == MERGE))

    def _end(self, job: Job) -> None:
        self._running.pop(job).communicate()


def main() -> None:
    kind, directory, memory = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    end_with_input()
    start_log()
    give_way(NICENESS)
    try:
        (merge_all_due if kind == MERGE else carry_out)(directory, memory)
    except (IndexBusyError, IndexMovedError, NoIndexError, FileNotFoundError):
        pass
    except (SearchnodeError, OSError, MemoryError) as error:
        report(f"A {kind} of {directory} failed, and is tried again later. {cause_of(error)}")
        sys.exit(1)


if __name__ == "__main__":
    main()
