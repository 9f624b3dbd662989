from collections.abc import Iterable
from typing import final

from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import Stream, StreamWriter

@final
class Blocks:
    def __init__(self, stream: Stream, index: memoryview) -> None: ...

@final
class BlockWriter:
    def __init__(self, stream: StreamWriter, index: StreamWriter) -> None: ...

class Records:
    count: int
    def __init__(self, blocks: Blocks) -> None: ...
    def read(self, reader: PageReader, number: int) -> bytes: ...

@final
class RecordWriter:
    def __init__(self, blocks: BlockWriter) -> None: ...
    def add_all(self, records: Iterable[bytes]) -> None: ...
    def finish(self) -> None: ...
