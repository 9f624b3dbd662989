"""What a segment's writer needs of LMDB."""

import os
from pathlib import Path

import lmdb


def make_whole(environment: lmdb.Environment, path: Path) -> None:
    """LMDB never writes a page that one transaction both took and freed, so a sound file may end
    early, and look cut short."""
    if path.stat().st_size < whole_size(environment):
        os.truncate(path, whole_size(environment))


def whole_size(environment: lmdb.Environment) -> int:
    size: int = (environment.info()["last_pgno"] + 1) * environment.stat()["psize"]
    return size
