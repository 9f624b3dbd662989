from typing import final

from searchnode.native.postings.lexicon import Lexicon
from searchnode.native.store.block_cache import BlockCache, CachedReader
from searchnode.native.store.streams import Stream

NAME_SIZE: int

def names_in(cache: BlockCache, lexicons: list[Lexicon]) -> tuple[bytes, bytes] | None: ...

@final
class Loader:
    def __init__(
        self, reader: CachedReader, lexicons: list[Lexicon], streams: list[Stream], texts: bytes
    ) -> None: ...
    def load(self, names: bytes) -> bool: ...
