from typing import Any, final

LONGEST_SHORT_LIST: int

@final
class ListFormat:
    documents: int
    bound_mean_length: float
    def __init__(
        self, schema: Any, lengths: bytes | memoryview, bound_mean_length: float
    ) -> None: ...
