from collections.abc import Iterator
from typing import final

from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.postings.lexicon_writer import LexiconWriter
from searchnode.native.store.ids import Ids, IdWriter
from searchnode.native.store.pages import PageReader

@final
class ListScanner:
    def __init__(self, lexicon: Lexicon, is_direct: bool = False) -> None: ...
    def postings(self, term_number: int) -> tuple[list[int], list[int], list[int]]: ...

@final
class MergeSource:
    live_documents: int
    dropped_tokens: int
    def __init__(
        self, lexicon: Lexicon, deleted: bytes | None, base: int, is_direct: bool
    ) -> None: ...
    def live(self) -> Iterator[int]: ...
    def live_lengths(self) -> bytes: ...
    def copy_ids(self, ids: Ids, reader: PageReader, writer: IdWriter) -> None: ...

def merge_lists(sources: list[MergeSource], writer: LexiconWriter) -> None: ...
