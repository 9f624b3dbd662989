from collections import deque
from typing import final

from searchnode.native.cache.directory import Directory
from searchnode.native.store.policy import Policy

_Pair = tuple[int, int, int]

@final
class Admission:
    strictness: float
    chances: deque[list[tuple[_Pair, float, float]]] | None
    selected: set[_Pair]
    takes_only_selected: bool
    def __init__(
        self,
        policy: Policy,
        benefit: str,
        min_accesses: int,
        target_share: float = 0,
        min_strictness: float = 1,
        window: int = 200_000,
    ) -> None: ...
    def review(self, directory: Directory) -> tuple[int, list[tuple[_Pair, float, float]]]: ...
    def note_size(
        self, segment: int, term: int, partner: int, count: int, was_built: bool
    ) -> None: ...
