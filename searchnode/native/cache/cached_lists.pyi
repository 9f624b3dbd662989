from collections.abc import Iterable
from typing import final

from searchnode.native.base.counters import Counters
from searchnode.native.cache.projections import Projections
from searchnode.native.cache.static_cache import StaticCache
from searchnode.native.store.block_cache import BlockCache

@final
class SegmentCaches:
    projections: Projections | None
    counts_projections: bool
    read_price: float
    static: dict[int, StaticCache]
    def __init__(
        self, blocks: BlockCache, counters: Counters, levels: Iterable[str] = ()
    ) -> None: ...
