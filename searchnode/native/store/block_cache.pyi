from typing import final

from searchnode.native.base.counters import Counters
from searchnode.native.store.policy import Policy

@final
class BlockCache:
    def __init__(self, policy: Policy, counters: Counters) -> None: ...
    def set_capacity(self, capacity: int) -> None: ...
    def clear(self) -> None: ...
