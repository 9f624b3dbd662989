from typing import final

from searchnode.native.postings.columns import Columns
from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.postings.lists import ListFormat
from searchnode.native.store.ids import Ids
from searchnode.native.store.streams import Stream

@final
class Format1Records(Ids):
    def __init__(self, data: Stream, ends: Stream, table: Stream | None = None) -> None: ...

@final
class Format1Lexicon(Lexicon):
    def __init__(
        self,
        format: ListFormat,
        lists: Stream,
        positions: Stream | None,
        data: Stream,
        ends: Stream,
        table: Stream,
    ) -> None: ...

@final
class Format1Columns(Columns):
    def __init__(self, lexicon: Lexicon) -> None: ...
    def after_fork(self) -> None: ...
