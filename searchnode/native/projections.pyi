from collections.abc import Callable

from searchnode.native.board import Board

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
    def share_blocks(self, other: Projections) -> None: ...
