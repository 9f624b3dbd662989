import mmap
from typing import Any

class GuardedMap(mmap.mmap):
    def __init__(self, *arguments: Any, **options: Any) -> None: ...
    @property
    def was_cut(self) -> bool: ...
