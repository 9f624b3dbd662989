"""The recent commits of a shard, which a search may still name after later ones.

An index keeps them if it has the folder. That holds each commit's catalog, and the segments that
merges have replaced.
"""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from searchnode.errors import SearchnodeError
from searchnode.index.catalog import CATALOG, Catalog, decode_catalog, encode_catalog, read_catalog
from searchnode.store.folder import Folder

HISTORY = "history"
KEPT_SECONDS = 60


class GoneError(SearchnodeError):
    code = "generation_gone"


class WithHistory(Folder):
    """It finds a segment also once that has been replaced."""

    def open(self, name: str, mode: str = "rb") -> IO[bytes]:
        with suppress(FileNotFoundError):
            return super().open(name, mode)
        return super().open(f"{HISTORY}/{name}", mode)


def note_commit(folder: Folder, catalog: Catalog) -> None:
    """Before it is made, so that none is seen that cannot be named."""
    with suppress(FileNotFoundError), folder.open(_name_of(catalog.generation), "wb") as file:
        file.write(encode_catalog(catalog))


def retire(folder: Folder, name: str) -> None:
    try:
        place = folder.descriptor
        os.rename(name, f"{HISTORY}/{name}", src_dir_fd=place, dst_dir_fd=place)
    except FileNotFoundError:
        folder.remove(name)


def catalog_at(directory: Path, generation: int) -> Catalog:
    if (latest := read_catalog(directory)).generation == generation:
        return latest
    with suppress(FileNotFoundError):
        if generation < latest.generation:
            return decode_catalog((directory / _name_of(generation)).read_bytes(), directory)
    raise GoneError(f"{directory} has no commit {generation} any more.")


def forget_old(directory: Path) -> None:
    with suppress(OSError):
        for path in (directory / HISTORY).iterdir():
            if path.stat().st_ctime < time.time() - KEPT_SECONDS:
                path.unlink(missing_ok=True)


def _name_of(generation: int) -> str:
    return f"{HISTORY}/{generation}.{CATALOG}"
