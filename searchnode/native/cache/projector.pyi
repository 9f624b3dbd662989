from typing import final

from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import Stream

def hash_of_pair(segment: int, first: bytes, second: bytes) -> int: ...

@final
class Projection(Stream):
    hash: int
    segment: int
    head_size: int
    serial: int
    benefit: float
    def as_stored(self) -> bytes: ...

@final
class Projector:
    blocks_read: int
    def __init__(self, reader: PageReader) -> None: ...
    def project(
        self, lexicon: Lexicon, segment: int, first: bytes, second: bytes, largest: int
    ) -> Projection | None: ...
