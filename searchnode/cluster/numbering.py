"""The ids for documents that have none. No two writes get the same, through any integrator."""

import fcntl
from contextlib import ExitStack
from pathlib import Path

from searchnode.store.folder import Folder

NUMBERS = "numbers"


class Numbering:
    """From its first use until the stack ends, it holds the lock. The file has the last number."""

    def __init__(self, directory: Path, stack: ExitStack) -> None:
        self._directory, self._stack = directory, stack
        self._first = self.last = 0

    def lowest_free(self) -> int:
        """When it took the lock. Its user then sets `last`."""
        if not self._first:
            with Folder(self._directory) as folder:
                self._file = self._stack.enter_context(folder.open(NUMBERS, "a+b"))
            fcntl.flock(self._file, fcntl.LOCK_EX)
            self._file.seek(0)
            text = self._file.read(20)
            self.last = int(text) if text.isdigit() else 0
            self._first = self.last + 1
            self._stack.callback(self._save)
        return self._first

    def _save(self) -> None:
        self._file.truncate(0)
        self._file.write(str(self.last).encode())
