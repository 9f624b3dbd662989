from collections.abc import Mapping
from typing import Any, final

class Collector: ...

class ValueCollector(Collector):
    field: Any

@final
class FacetCollector(ValueCollector):
    counts: dict[bytes, int]
    def __init__(self, field: Any) -> None: ...

def commonest(
    counts: dict[bytes, int], most: int, labels: Mapping[bytes, str]
) -> dict[str, int]: ...

@final
class StatsCollector(ValueCollector):
    lowest: bytes | None
    highest: bytes | None
    count: int
    sum: float
    def __init__(self, field: Any) -> None: ...

@final
class RangeCollector(Collector):
    field: Any
    counts: list[int]
    def __init__(self, field: Any, edges: list[bytes]) -> None: ...
