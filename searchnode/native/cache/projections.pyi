from collections.abc import Callable

from searchnode.native.cache.directory import Board
from searchnode.native.cache.trace_file import TraceFile

class ProjectionGoneError(Exception): ...

class Projections:
    def __init__(
        self,
        board: Board,
        locate: Callable[[int], memoryview | None],
        seed: int,
        benefit: str,
        shortest_lead: int,
        least_cost: int,
        always_taken: int = 0,
    ) -> None: ...
    def use_traces(self, traces: TraceFile, shortest_lead: int) -> None: ...
    def share_blocks(self, other: Projections) -> None: ...
