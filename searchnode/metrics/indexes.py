"""Searches by index. Each worker keeps its counts in a file, and any of them sums the files."""

import os
import secrets
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from operator import add
from pathlib import Path

import msgspec

SUFFIX = ".indexes"
NAMES = ("searches", "result_hits", "search_seconds")
NONE = (0, 0, 0)

Counts = tuple[float, ...]  # as in NAMES


class IndexCounts:
    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / f"{os.getpid()}-{secrets.token_hex(4)}{SUFFIX}"
        self._totals: dict[str, Counts] = {}
        self._has_changed, self._lock = False, threading.RLock()

    def add(self, name: str, counts: Counts) -> None:
        if any(counts):
            with self._lock:
                _add(self._totals, {name: counts})
                self._has_changed = True

    def save(self, names: Collection[str]) -> None:
        """It forgets the indexes that are not named."""
        with self._lock, suppress(OSError):
            self._totals = {name: each for name, each in self._totals.items() if name in names}
            if self._path is not None and self._has_changed:
                (draft := self._path.with_suffix(".new")).write_bytes(_encode(self._totals))
                draft.replace(self._path)
                self._has_changed = False

    def read(self) -> dict[str, Counts]:
        """Only what is saved, or the sums of two workers could seem to fall."""
        if self._path is None:
            return dict(self._totals)
        totals: dict[str, Counts] = {}
        for path in self._path.parent.glob(f"*{SUFFIX}"):
            _add(totals, msgspec.msgpack.decode(path.read_bytes()))
        return totals


_encode = msgspec.msgpack.encode


def _add(totals: dict[str, Counts], more: Mapping[str, Counts]) -> None:
    for name, counts in more.items():
        totals[name] = tuple(map(add, totals.get(name, NONE), counts))
