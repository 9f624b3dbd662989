from typing import Any

from searchnode.native.store.pages import PageReader

def sort_values(
    segment: Any,
    reader: PageReader,
    id: int,
    score: float,
    order: list[tuple[Any, bool]],
    distinct: Any,
) -> list[bytes | None]: ...
def in_order(values: dict[int, list[bytes | None]], order: list[tuple[Any, bool]]) -> list[int]: ...
