from collections.abc import Mapping
from typing import Any

from searchnode.native.store.pages import PageReader

def commonest(field: Any, counts: Mapping[bytes, int]) -> dict[str, int]: ...
def sort_values(
    segment: Any, reader: PageReader, id: int, order: list[tuple[Any, bool]]
) -> list[bytes | None]: ...
def in_order(values: dict[int, list[bytes | None]], order: list[tuple[Any, bool]]) -> list[int]: ...
