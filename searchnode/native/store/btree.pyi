from collections.abc import Iterator

from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import File

class Tree:
    def __init__(self, reader: PageReader, file: File, part: int) -> None: ...
    def offsets(self) -> Iterator[tuple[bytes, int]]: ...
