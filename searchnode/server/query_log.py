"""The log of searches that `serve --query-log` writes."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from searchnode.base.logs import log, timestamp
from searchnode.request import Search
from searchnode.store.folder import leads_to


class Searched(NamedTuple):
    search: Search
    index_name: str | None
    was_hit: bool | None  # None in a batch, and if it failed


class QueryLog:
    """It follows its path: once the file is moved away, the next lines go into a new one."""

    def __init__(self, path: Path) -> None:
        self._path, self._has_failed = path.absolute(), False
        # Unbuffered and appending, so that the lines of several workers do not mix.
        self._file = path.open("ab", buffering=0)
        self._unwritten: list[tuple[Searched, int, bytes, float, float]] = []

    def add(self, searched: Searched, status: int, id: bytes, seconds: float) -> None:
        self._unwritten.append((searched, status, id, time.time() - seconds, seconds))

    def flush(self) -> None:
        records, self._unwritten = [_record(*each) for each in self._unwritten], []
        try:
            if not leads_to(self._path, self._file.fileno()):
                former, self._file = self._file, self._path.open("ab", buffering=0)
                former.close()
            if records:
                self._file.write(msgspec.json.Encoder().encode_lines(records))
                self._has_failed = False
        except OSError as error:
            if not self._has_failed:
                log("error", f"The query log loses searches until it can be written: {error}.")
            self._has_failed = True

    def close(self) -> None:
        self.flush()
        self._file.close()


def _record(searched: Searched, status: int, id: bytes, at: float, took: float) -> dict[str, Any]:
    """A reader knows a search by its q, so that is written even where it is the default."""
    search, index, was_hit = searched
    record: dict[str, Any] = {"time": timestamp(at), "q": search.q} | msgspec.to_builtins(search)
    record |= {"status": status, "latency_ms": round(1000 * took, 3), "request_id": id.decode()}
    if was_hit is not None:
        record["result_cache"] = "hit" if was_hit else "miss"
    return record | ({"index": index} if index else {})
