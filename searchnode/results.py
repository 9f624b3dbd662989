"""What a search returns."""

from typing import Any

import msgspec


class Hit(msgspec.Struct, gc=False):
    id: str
    score: float
    fields: dict[str, Any]


class Result(msgspec.Struct, gc=False):
    """Unless an exact count was asked for, `total` stops at `offset + k + 1`."""

    hits: list[Hit]
    total: int
    total_exact: bool
    took_ms: float
