from typing import final

from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.store.pages import PageReader

@final
class Projector:
    reader: PageReader
    def __init__(self, reader: PageReader) -> None: ...
    @property
    def blocks_read(self) -> int: ...
    def project(
        self,
        lexicon: Lexicon,
        segment: int,
        term: int,
        partner: int,
        is_mutual: bool,
        most: float = ...,
    ) -> tuple[int, list[bytes]]: ...
