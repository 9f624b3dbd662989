"""Knows which indexes a folder holds, and how large each is, without opening them."""

import re
import threading
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from searchnode.api import IndexSummary
from searchnode.cache.pool import Pool
from searchnode.errors import NoIndexError, SearchnodeError, SettingError
from searchnode.index.catalog import Catalog, read_catalog
from searchnode.index.follower import catalog_stamp
from searchnode.updates.plans import PLAN, plan_under_way

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
MAX_INDEXES = 10_000


def checked_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise SettingError(
            f"{name[:70]!r} cannot name an index. A name has up to 64 ASCII letters, digits, dots, "
            "hyphens and underscores, and starts with a letter or a digit.",
            "bad_index_name",
        )
    return name


def summary_of(name: str, catalog: Catalog, is_rebuilding: bool = False) -> IndexSummary:
    sizes = catalog.documents, len(catalog.segments), catalog.file_bytes
    return IndexSummary(name, *sizes, catalog.generation, is_rebuilding, None)


class Listed(NamedTuple):
    stamp: tuple[int, int, int]
    summary: IndexSummary
    posting_bytes: int = 0


class Listing:
    def __init__(self, folder: Path, pool: Pool) -> None:
        self._folder, self._pool, self._lock = folder, pool, threading.Lock()
        self.indexes: dict[str, Listed] = {}  # It is replaced, and never changed.

    def refresh(self) -> dict[str, Listed]:
        """It reads only the catalogs that have changed."""
        with self._lock:
            names = sorted(filter(NAME.fullmatch, (path.name for path in self._folder.iterdir())))
            found = {name: listed for name in names if (listed := self._look_at(name))}
            for name in self.indexes.keys() - found.keys():
                self._pool.count(name, None)
            self.indexes = found
            return found

    def _look_at(self, name: str) -> Listed | None:
        directory, listed = self._folder / name, self.indexes.get(name)
        if (stamp := catalog_stamp(directory)) is None:
            return None
        try:
            is_rebuilding = (directory / PLAN).exists() and bool(plan_under_way(directory))
            if listed is None or listed.stamp != stamp or listed.summary.error:
                self._pool.count(name, catalog := read_catalog(directory))
                listed = Listed(stamp, summary_of(name, catalog), catalog.posting_bytes)
        except NoIndexError:
            return None
        except (SearchnodeError, OSError) as error:
            return Listed(stamp, IndexSummary(name, 0, 0, 0, 0, False, str(error)))
        if is_rebuilding == listed.summary.rebuilding:
            return listed
        return listed._replace(summary=replace(listed.summary, rebuilding=is_rebuilding))
