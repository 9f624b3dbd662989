from collections.abc import Sequence

from searchnode.index.catalog import Catalog
from searchnode.index.collection import Collection
from searchnode.index.segment import Segment
from searchnode.native.cache.static_cache import Shelf
from searchnode.native.indexing.tokenizer import Tokenizer

class SegmentSet:
    tokenizer: Tokenizer
    answers: Shelf | None
    def __init__(
        self,
        catalog: Catalog,
        segments: Sequence[Segment],
        tokenizer: Tokenizer,
        collection: Collection | None,
    ) -> None: ...
    def put_up(self, segment: int, shelf: Shelf) -> None: ...
