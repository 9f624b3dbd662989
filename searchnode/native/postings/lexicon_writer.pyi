from collections.abc import Callable
from typing import final

from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.blocks import BlockWriter
from searchnode.native.store.streams import StreamWriter

@final
class LexiconWriter:
    postings: int
    list_bytes: int
    columns: dict[bytes, tuple[int, int]]
    def __init__(
        self,
        format: ListFormat,
        groups: BlockWriter,
        filter: StreamWriter,
        positions: StreamWriter | None,
        open_columns: dict[bytes, Callable[[], BlockWriter]],
    ) -> None: ...
    def finish(self) -> None: ...
