from collections import deque

from searchnode.native.cache.directory import Board
from searchnode.native.cache.trace_writer import TraceWriter
from searchnode.native.store.policy import Policy

_Pair = tuple[int, int, int]

class Admission:
    strictness: float
    chances: deque[list[tuple[_Pair, float, float]]] | None
    selected: set[_Pair]
    takes_only_selected: bool
    def __init__(
        self,
        policy: Policy,
        benefit: str,
        least_sightings: int,
        target_share: float = 0,
        head_start: float = 0,
        least_strictness: float = 1,
        window: int = 200_000,
    ) -> None: ...
    def review(
        self, board: Board, traces: TraceWriter | None = None
    ) -> tuple[int, list[tuple[_Pair, float, float]]]: ...
    def note_size(
        self, segment: int, term: int, partner: int, count: int, was_built: bool
    ) -> None: ...
