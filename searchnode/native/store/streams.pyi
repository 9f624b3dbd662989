from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Self, final

def with_checksums(data: memoryview, key: int, first_page: int, page_size: int) -> bytes: ...

@final
class File:
    path: Path
    descriptor: int
    direct_descriptor: int
    fault: tuple[str, int] | None
    def __new__(cls, path: Path, descriptor: int, direct_descriptor: int) -> Self: ...

class Stream:
    name: str
    size: int
    def __init__(
        self,
        file: File,
        name: str,
        part: str,
        identity: int,
        size: int,
        block_size: int,
        value_offsets: array[int],
        page_size: int,
        value_pages: int,
        trailer_size: int = ...,
        is_valid: Callable[[int, bytes], bool] | None = None,
    ) -> None: ...

@final
class StreamWriter:
    block_size: int
    def __init__(self, sink: Callable[[int, bytes], None], block_size: int) -> None: ...
    def write(self, data: bytes) -> None: ...
    def finish(self) -> int: ...
