"""The cache builder's process. It inherits the folder's lock, and ends with its standard input.

It works in the folder that was locked, whatever is renamed, and ends once that has been moved.
"""

import mmap
import os
import select
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import lmdb
import msgspec

from searchnode.cache.budgeted import Budgeted
from searchnode.cache.projections.builder import CacheBuilder
from searchnode.cache.projections.folder import CacheFolder
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.spool import NO_PAIRS, Spool
from searchnode.errors import IndexWarning, SearchnodeError
from searchnode.index.follower import IndexFollower
from searchnode.native.base.counters import SIZE, Counters
from searchnode.store.folder import leads_to

BUSY_PAUSE = 0.02
IDLE_PAUSE = 0.1
REST_AFTER = 2.0


def keep(
    directory: Path,
    is_in_place: Callable[[], bool],
    settings: CacheSettings,
    counters: Counters,
    planned: Spool = NO_PAIRS,
) -> None:
    index = IndexFollower(directory, Budgeted(settings))
    builder = CacheBuilder(index.snapshot, Path(), settings, counters, planned)
    try:
        pause, last_busy = BUSY_PAUSE, time.monotonic()
        while not select.select([sys.stdin], [], [], pause)[0] and is_in_place():
            if index.catch_up():
                builder.follow(index.snapshot)
            pause = BUSY_PAUSE if builder.step() or builder.has_planned_work else IDLE_PAUSE
            if pause == BUSY_PAUSE:
                last_busy = time.monotonic()
            elif time.monotonic() - last_busy > REST_AFTER:
                builder.rest()
        if is_in_place():
            builder.step()
            builder.rest()
    finally:
        builder.close()


def main() -> None:
    directory, settings, folder, lock, counters, planned = sys.argv[1:]
    warnings.simplefilter("ignore", IndexWarning)  # The node has said it.
    os.fchdir(int(folder))

    def is_in_place() -> bool:
        return leads_to(CacheFolder.of(Path(directory)).lock, int(lock))

    try:
        keep(
            Path(directory),
            is_in_place,
            msgspec.json.decode(settings, type=CacheSettings),
            Counters(mmap.mmap(int(counters), SIZE)),
            Spool.open(int(planned), tuple[str, str]),
        )
    except (OSError, lmdb.Error, SearchnodeError) as error:
        if is_in_place():
            sys.exit(f"searchnode: searching goes on without the projection cache: {error}")


if __name__ == "__main__":
    main()
