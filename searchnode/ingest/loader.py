"""Feeds a writer from files."""

import codecs
from collections.abc import Callable
from pathlib import Path

from searchnode.errors import DocumentError
from searchnode.files import open_source
from searchnode.index.writer import IndexWriter

MOST_REPORTED = 5


class Loader:
    """A bad record raises an error that says where it is, unless `skip_bad` is set."""

    def __init__(self, writer: IndexWriter, skip_bad: bool = False) -> None:
        self._writer = writer
        self._skip_bad = skip_bad
        self.skipped = 0
        self.notes: list[str] = []

    def load(self, path: str | Path, on_read: Callable[[int], object] = lambda size: None) -> None:
        with open_source(path, on_read) as source:
            if source.head.startswith(codecs.BOM_UTF8):
                source.stream.read(len(codecs.BOM_UTF8))
            for number, line in enumerate(source.stream, 1):
                try:
                    if json := line.strip():
                        self._writer.add_json(json)
                except DocumentError as error:
                    self._reject(f"{source.name}, line {number}: {error}")

    def _reject(self, message: str) -> None:
        if not self._skip_bad:
            raise DocumentError(f"{message} Nothing was changed; --skip-bad leaves such records out.")
        self.skipped += 1
        if self.skipped <= MOST_REPORTED:
            self.notes.append(f"Skipped {message}")
