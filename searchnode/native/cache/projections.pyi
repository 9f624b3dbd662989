from collections.abc import Callable
from typing import final

from searchnode.native.cache.directory import Directory
from searchnode.native.store.pages import PageReader

class ProjectionGoneError(Exception): ...

@final
class Projections:
    def __init__(
        self,
        directory: Directory,
        identity: int,
        read: Callable[[PageReader, int], bytes | None],
        benefit: str,
        min_lead: int,
        min_cost: int,
        always_taken: int = 0,
    ) -> None: ...
