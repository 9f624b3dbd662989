from collections.abc import Callable
from typing import final

from searchnode.native.cache.directory import Directory

class ProjectionGoneError(Exception): ...

@final
class Projections:
    def __init__(
        self,
        directory: Directory,
        read: Callable[[int], bytes | None],
        benefit: str,
        min_lead: int,
        min_cost: int,
        always_taken: int = 0,
    ) -> None: ...
    def share_blocks(self, other: Projections) -> None: ...
