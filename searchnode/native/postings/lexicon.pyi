from typing import final

from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.pages import Stream, StreamWriter
from searchnode.native.store.records import KeyedRecords, KeyedRecordWriter

@final
class Lexicon:
    terms: KeyedRecords
    format: ListFormat
    def __init__(
        self, format: ListFormat, terms: KeyedRecords, blocks: Stream, positions: Stream | None
    ) -> None: ...

@final
class LexiconWriter:
    postings: int
    descriptor_bytes: int
    def __init__(
        self,
        format: ListFormat,
        terms: KeyedRecordWriter,
        blocks: StreamWriter,
        positions: StreamWriter | None,
    ) -> None: ...
    def finish(self) -> None: ...
