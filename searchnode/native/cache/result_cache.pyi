from collections.abc import Collection
from mmap import mmap
from typing import final

from searchnode.native.base.counters import Counters
from searchnode.native.cache.static_cache import StaticCache
from searchnode.native.store.block_cache import BlockCache
from searchnode.native.store.policy import Policy

STATIC_ANSWER_SIZE: int

def memory_size(
    policy: Policy, largest_capacity: int, usual_capacity: int | None = None
) -> int: ...

class Cached:
    content: bytes
    def __init__(self, key: bytes, content: bytes, cost: float) -> None: ...

@final
class ResultCache:
    entries: BlockCache
    def __init__(
        self,
        policy: Policy,
        counters: Counters,
        memory: mmap,
        largest_capacity: int,
        levels: Collection[str] = (),
        usual_capacity: int | None = None,
    ) -> None: ...
    def for_index(self, name: bytes) -> ResultCache: ...
    def follow(self, generation: object, generation_id: int) -> None: ...
    def take_lookups(self, fewest: int) -> int: ...
    def use_static(self, generation: object, cache: StaticCache | None) -> None: ...
    def clear(self) -> None: ...
    def find(self, generation: object, key: bytes, window: None = None) -> Cached | None: ...
    def add(self, generation: object, item: Cached | None) -> int: ...
