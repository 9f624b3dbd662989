from collections import deque
from typing import final

from searchnode.native.cache.directory import Directory

@final
class Admission:
    min_accesses: int
    target_share: float
    accesses: int
    chances: deque[list[tuple[int, float, float]]] | None
    selected: set[int]
    takes_only_selected: bool
    def __init__(self, directory: Directory) -> None: ...
