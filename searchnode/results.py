"""What a search returns."""

from typing import Any

import msgspec


class Hit(msgspec.Struct, gc=False, omit_defaults=True, repr_omit_defaults=True):
    id: str
    score: float
    fields: dict[str, Any]
    snippet: str | None = None  # HTML
    explain: dict[str, float] | None = None  # each term's share of the score


class Result(msgspec.Struct, gc=False, omit_defaults=True, repr_omit_defaults=True):
    """Unless an exact count was asked for, `total` stops at `offset + k + 1`.

    A `partial` answer lacks what its deadline cut off, or what a shard that is down holds.
    """

    hits: list[Hit]
    total: int
    total_exact: bool
    took_ms: float
    facets: dict[str, dict[str, int]] | None = None
    explain: dict[str, Any] | None = None
    partial: bool = False
    missing_shards: list[int] | None = None
