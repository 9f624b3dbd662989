from collections.abc import Iterable
from typing import final

from searchnode.native.store.policy import Policy

@final
class Recorder(Policy):
    def next_requests(self) -> list[int]: ...

@final
class Clairvoyant(Policy):
    def __init__(self, capacity: int, next_requests: Iterable[int]) -> None: ...
