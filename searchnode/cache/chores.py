"""The caches' work that no search should wait for."""

import threading
import time
from collections.abc import Sequence
from typing import Protocol


class Chore(Protocol):
    def is_due(self) -> bool:
        """It must not wait for the disk."""

    def work(self) -> None:
        """A bounded part of it."""


class Chores:
    """On a thread that lasts only while something is due, so an idle node has none."""

    def __init__(self, chores: Sequence[Chore]) -> None:
        self._chores, self._is_stopped = chores, False
        self._thread: threading.Thread | None = None

    def start_if_due(self) -> None:
        if self._is_stopped or (self._thread is not None and self._thread.is_alive()):
            return
        if any(chore.is_due() for chore in self._chores):
            thread = threading.Thread(target=self.do_all, name="chores", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # There are no more threads to be had, for now.
                return
            self._thread = thread

    def do_all(self) -> None:
        while not self._is_stopped and (due := [each for each in self._chores if each.is_due()]):
            for chore in due:
                chore.work()
                time.sleep(0)  # Else a search would wait five milliseconds for the GIL.

    def wait(self) -> None:
        if (thread := self._thread) is not None and thread is not threading.current_thread():
            thread.join()

    def stop(self) -> None:
        self._is_stopped = True
        self.wait()
