from mmap import mmap
from typing import final

from searchnode.native.cache.cached_lists import SegmentCaches
from searchnode.native.engine.snapshot import BaseSnapshot

@final
class CommitWatch:
    snapshot: BaseSnapshot | None
    def __init__(self, caches: SegmentCaches) -> None: ...
    def follow(
        self,
        snapshot: BaseSnapshot | None,
        commit_memory: mmap | None,
        commits_seen: int,
        seconds: float,
    ) -> None: ...
    def is_fresh(self) -> bool: ...
