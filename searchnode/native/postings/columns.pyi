from typing import final

from searchnode.native.store.blocks import Blocks

@final
class Column:
    def __init__(
        self, first_term: int, end_term: int, blocks: Blocks, held: bytes | None = None
    ) -> None: ...

class Columns:
    def __init__(self, columns: dict[bytes, Column]) -> None: ...
    @property
    def size(self) -> int: ...
