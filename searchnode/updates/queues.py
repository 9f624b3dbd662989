"""Makes each index's writes in the order of their arrival, and those that wait in one commit."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from searchnode.base.logs import log
from searchnode.base.messages import cause_of
from searchnode.errors import SearchnodeError
from searchnode.index.catalog import no_index
from searchnode.index.segment import Segment
from searchnode.native.base.counters import Counters
from searchnode.store.failures import storage_error
from searchnode.updates import folders, messages, settings
from searchnode.updates.editor import Editor
from searchnode.updates.jobs import MERGE, REBUILD, Jobs
from searchnode.updates.merging import due_merge
from searchnode.updates.messages import Change, Outcome, Write
from searchnode.updates.writer import LONGEST_WAIT, LiveWriter

THREADS = 8
MAX_WRITES, MAX_BYTES = 256, 1 << 20  # of a group. A larger write has a commit to itself.
# Clients whose writes shared a commit tend to come back together. The next commit waits for them,
# until none has come for so long.
LONGEST_GAP, LONGEST_GATHERING = 0.003, 0.02
# So many indexes' segments stay open between commits, for so many seconds.
MAX_RECENT, RECENT_SECONDS = 16, 2.0

Outcomes = dict[int, Outcome | SearchnodeError]  # by place in the group


class Waiting(NamedTuple):
    write: Write
    answer: Callable[[Outcome | SearchnodeError], None]


class Recent(NamedTuple):
    at: float
    segments: list[Segment]
    clients: int  # that were writing at once


class Queues:
    def __init__(
        self, jobs: Jobs, counters: Counters, before_announcing: Callable[[Path, bytes], None]
    ) -> None:
        self._counters, self._before_announcing = counters, before_announcing
        self._jobs, self._threads = jobs, ThreadPoolExecutor(THREADS, "writer")
        self._queues: dict[Path, deque[Waiting]] = {}  # of those that have a thread, or await one
        self._recent: dict[Path, Recent] = {}
        self._arrival = threading.Condition()
        self.cluster: Path | None = None  # of a shard's writer. It has the plan of any rebuild.
        self.admit: Callable[[Change], None] = lambda change: None  # It may refuse, under the lock.

    def add(self, directory: Path, waiting: Waiting) -> None:
        with self._arrival:
            if directory not in self._queues:
                self._queues[directory] = deque()
                self._threads.submit(self._take_turn, directory)
            self._queues[directory].append(waiting)
            self._arrival.notify_all()

    def close_idle_segments(self) -> None:
        with self._arrival:
            since = time.monotonic() - RECENT_SECONDS
            self._recent = {path: each for path, each in self._recent.items() if each.at > since}

    def _take_turn(self, directory: Path) -> None:
        """One commit, after which other indexes may have the thread."""
        with self._arrival:
            group = [self._queues[directory].popleft()]
        outcomes: Outcomes = {}
        try:
            if isinstance(first := group[0].write, Change):
                self._commit(directory, first.creates, self._gather(directory, group), outcomes)
            else:
                outcomes[0] = self._manage(directory, first)
        except Exception as error:
            failure = _failure(directory, error)
            for place in range(len(group)):
                if not isinstance(outcomes.get(place), SearchnodeError):
                    outcomes[place] = failure
        with self._arrival:
            if self._queues[directory]:
                self._threads.submit(self._take_turn, directory)
            else:
                del self._queues[directory]
        for place, outcome in outcomes.items():
            group[place].answer(outcome)

    def _gather(self, directory: Path, group: list[Waiting]) -> Iterator[Change]:
        """Adds to the group as it goes, so that the first are made while the others arrive."""
        with self._arrival:
            queue, recent = self._queues[directory], self._recent.get(directory)
        latest, size = time.monotonic() + LONGEST_GATHERING, 0
        while True:
            change = group[-1].write
            assert isinstance(change, Change)
            yield change
            size += len(change.body)
            with self._arrival:
                if recent and len(group) < recent.clients and time.monotonic() < latest:
                    self._arrival.wait_for(lambda: queue, LONGEST_GAP)
                if not (queue and isinstance(following := queue[0].write, Change)):
                    return
                if len(group) >= MAX_WRITES or size + len(following.body) > MAX_BYTES:
                    return
                group.append(queue.popleft())

    def _commit(
        self, directory: Path, creates: bool, changes: Iterable[Change], outcomes: Outcomes
    ) -> None:
        """Gives each that it takes an outcome. A change that fails halfway cannot be taken back,
        so those before it are made again, and those after it are left for the next commit."""
        with closing(LiveWriter(directory, wait=LONGEST_WAIT, create=creates)) as writer:
            editor, exists, made = Editor(writer, self.cluster), not writer.is_new, list[Change]()
            before = writer.documents
            for place, change in enumerate(changes):
                try:
                    editor.has_changed = False
                    self.admit(change)
                    if not (exists or change.creates):
                        raise no_index(directory)
                    outcomes[place], exists = editor.make(change), True
                except Exception as error:
                    outcomes[place] = _failure(directory, error)
                    if editor.has_changed or not writer.is_open or _is_unforeseen(error):
                        writer.close()
                        return self._commit(directory, creates, made, outcomes) if made else None
                made.append(change)
            if exists:
                writer.before_announcing = partial(self._before_announcing, directory)
                started = time.perf_counter()
                writer.commit()
                self._count(writer, before, time.perf_counter() - started)
                self._note_commit(directory, writer, len(made))
        return None

    def _count(self, writer: LiveWriter, documents_before: int, seconds: float) -> None:
        deleted = documents_before + writer.added - writer.replaced - writer.documents
        counts = {"commits": 1, "commit_seconds": seconds, "documents_deleted": deleted}
        counts |= {"merges": writer.merges, "merge_seconds": writer.merge_seconds}
        for name, amount in (counts | {"documents_indexed": writer.added}).items():
            self._counters.add(name, amount)

    def _note_commit(self, directory: Path, writer: LiveWriter, writes: int) -> None:
        with self._arrival:
            self._recent.pop(directory, None)
            clients = min(writes + len(self._queues[directory]), MAX_WRITES)
            self._recent[directory] = Recent(time.monotonic(), writer.segments, clients)
            if len(self._recent) > MAX_RECENT:
                del self._recent[next(iter(self._recent))]
        with suppress(SearchnodeError, OSError):  # The commit stands.
            if due_merge(directory, writer.catalog):
                self._jobs.add(MERGE, directory)

    def _manage(self, directory: Path, write: Write) -> Outcome:
        match write:
            case messages.Create():
                return Outcome(status=201 if settings.create(directory, write.settings) else 200)
            case messages.ChangeSettings() if not settings.change(directory, write.settings):
                return Outcome()
            case messages.ChangeSettings() | messages.Resume():
                self._jobs.add(REBUILD, directory)
                return Outcome(status=202)
            case messages.Swap():
                self._let_go(directory, other := directory.with_name(write.other))
                folders.swap(directory, other)
            case messages.Drop():
                self._let_go(directory)
                folders.drop(directory)
        return Outcome()

    def _let_go(self, *directories: Path) -> None:
        for directory in directories:
            self._jobs.cancel(directory)
            with self._arrival:
                self._recent.pop(directory, None)


def _is_unforeseen(error: Exception) -> bool:
    return not isinstance(error, SearchnodeError)


def _failure(directory: Path, error: BaseException) -> SearchnodeError:
    if isinstance(error := storage_error(directory, error), SearchnodeError):
        return error
    log("error", "A write failed.", traceback="".join(traceback.format_exception(error)))
    return SearchnodeError(f"The write failed. {cause_of(error)}")
