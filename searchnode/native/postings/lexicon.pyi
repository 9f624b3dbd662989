from collections.abc import Iterator

from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import Stream

class Lexicon:
    format: ListFormat
    term_count: int
    def __init__(
        self,
        format: ListFormat,
        lists: Stream,
        positions: Stream | None,
        index: memoryview,
        filter: memoryview,
    ) -> None: ...
    def find(self, reader: PageReader, text: bytes) -> int | None: ...
    def texts(self, reader: PageReader) -> Iterator[bytes]: ...
