"""The log of searches that `serve --query-log` writes."""

import logging
from pathlib import Path

import msgspec

from searchnode.request import Search


class QueryLog:
    def __init__(self, path: Path) -> None:
        # Unbuffered and appending, so that the lines of several workers do not mix.
        self._file = path.open("ab", buffering=0)
        self._unwritten: list[Search] = []
        self.add = self._unwritten.append

    def flush(self) -> None:
        searches = self._unwritten[:]
        self._unwritten.clear()
        if self._file.closed or not searches:
            return
        # A reader knows a search by its q, so that is written even where it is the default.
        records = [{"q": s.q} | msgspec.to_builtins(s) if s.q == "*" else s for s in searches]
        try:
            self._file.write(msgspec.json.Encoder().encode_lines(records))
        except OSError as error:
            logging.getLogger("uvicorn.error").error("The query log is given up: %s", error)
            self._file.close()

    def close(self) -> None:
        self.flush()
        self._file.close()
