from collections.abc import Sequence

from searchnode.index.catalog import Catalog
from searchnode.index.segment import Segment
from searchnode.native.tokenizer import Tokenizer

class SegmentSet:
    tokenizer: Tokenizer
    def __init__(
        self, catalog: Catalog, segments: Sequence[Segment], tokenizer: Tokenizer
    ) -> None: ...
