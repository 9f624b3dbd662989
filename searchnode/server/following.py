"""Keeps a folder a copy of another node's index."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import msgspec

from searchnode.api import Copied
from searchnode.base.logs import log
from searchnode.base.messages import cause_of
from searchnode.client.exchanges import error_of, unreachable
from searchnode.errors import DamagedIndexError, SearchnodeError, SettingError, UnreachableError
from searchnode.index.catalog import decode_catalog
from searchnode.index.copies import Copy, hash_of
from searchnode.index.snapshot import Snapshot
from searchnode.index.upkeep import HEAD_SIZE
from searchnode.native.base.counters import Counters

KEYS = ("SEARCHNODE_LEADER_KEY", "SEARCHNODE_SEARCH_KEY", "SEARCHNODE_API_KEY")
LONGEST_SILENCE = 10
FIRST_RETRY, LAST_RETRY = 0.05, 0.5
LONGEST_CATALOG = 1 << 30
ADVICE = {
    "unauthorized": "The key is missing or wrong; set SEARCHNODE_LEADER_KEY to the leader's.",
    "not_found": "It has no index at that URL. One of several is at /indexes/NAME.",
}


class Follower:
    """It locks the folder only while it copies, so that a successor can follow beside it."""

    def __init__(self, url: str, directory: Path) -> None:
        if not url.startswith(("http://", "https://")):
            raise SettingError(f"--follow is {url[:80]!r}; give a URL such as http://leader:8000.")
        key = next(filter(None, map(os.environb.get, map(str.encode, KEYS))), b"").strip()
        headers = {b"authorization": b"Bearer " + key} if key else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=LONGEST_SILENCE)
        self._directory, self._counters = directory.absolute(), Counters()
        self._followed_at = time.monotonic()

    def make_first_copy(self) -> None:
        """An earlier copy is served at once, also while the leader is away."""
        with Copy(self._directory, LONGEST_SILENCE) as copy:
            try:
                if copy.catalog is not None:
                    Snapshot(copy.folder, copy.catalog)
                    return
            except (DamagedIndexError, FileNotFoundError):
                assert copy.catalog is not None
                copy.drop_damaged(copy.catalog)
        self._catch_up()

    def start(self, counters: Counters) -> None:
        self._counters = counters
        counters.set("followed_at", self._followed_at)
        threading.Thread(target=self._follow, name="follower", daemon=True).start()

    def _follow(self) -> None:
        failure, pause = None, FIRST_RETRY
        while True:
            try:
                self._catch_up()
            except (SearchnodeError, OSError) as error:
                if failure != (failure := getattr(error, "code", "storage_failed")):
                    log(
                        "warning", f"The leader cannot be followed. {cause_of(error)}", code=failure
                    )
                time.sleep(pause := min(2 * pause, LAST_RETRY))
            else:
                if failure is not None:
                    log("info", "The leader is followed again.")
                failure, pause = None, FIRST_RETRY

    def _catch_up(self) -> None:
        with Copy(self._directory, LONGEST_SILENCE) as copy:
            copied = Copied(hash_of(copy.catalog) if copy.is_whole() else "", copy.sizes())
        try:
            body = msgspec.json.encode(copied)
            with self._http.stream("POST", "/replication", content=body) as response:
                answered_at = time.monotonic()
                if response.status_code == 200:
                    self._take(_Stream(response.iter_bytes()), copied)
                elif response.read() or response.status_code != 204:
                    error = error_of(response)
                    cause = ADVICE.get(error.code, error.message)
                    raise SearchnodeError(f"The leader refuses. {cause}", error.code)
        except httpx.RequestError as error:
            raise unreachable(error) from None
        self._followed_at = answered_at
        self._counters.set("followed_at", answered_at)

    def _take(self, stream: "_Stream", copied: Copied) -> None:
        size = int.from_bytes(b"".join(stream.read(HEAD_SIZE)))
        if size > LONGEST_CATALOG:
            raise SearchnodeError("The answer is not searchnode's.", "bad_answer")
        catalog = decode_catalog(b"".join(stream.read(size)), Path("the leader"))
        with Copy(self._directory, LONGEST_SILENCE) as copy:
            if copy.sizes() == copied.segments:  # Or another follower has been at work.
                former = copy.catalog or catalog
                size = copy.update(catalog, lambda info, start: stream.read(info.file_size - start))
                self._counters.add("copied_bytes", size)
                if former.index_id != catalog.index_id or former.generation > catalog.generation:
                    counts = f"{former.documents:,} documents, and now has {catalog.documents:,}"
                    log(
                        "warning",
                        f"The leader's index was swapped or restored. The copy had {counts}.",
                    )


class _Stream:
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._rest = parts, b""

    def read(self, size: int) -> Iterator[bytes]:
        while size:
            if not (part := self._rest or next(self._parts, b"")):
                raise UnreachableError("The leader's answer ends too soon.")
            part, self._rest = part[:size], part[size:]
            size -= len(part)
            yield part
