"""What a search returns."""

from typing import Any, cast

import msgspec

Body = bytes | list[bytes]  # of a response; a large one comes in parts

_encode = msgspec.json.Encoder().encode


class Hit(msgspec.Struct, gc=False, omit_defaults=True, repr_omit_defaults=True):
    id: str
    score: float
    fields: dict[str, Any]
    snippet: str | None = None  # HTML
    explain: dict[str, float] | None = None  # each term's share of the score
    highlights: dict[str, str] | None = None  # HTML, by field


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
    truncated_facets: list[str] | None = None  # those that have more values than are listed
    stats: dict[str, dict[str, Any]] | None = None
    ranges: dict[str, list[dict[str, Any]]] | None = None
    suggestion: str | None = None  # the query, spelt as it probably was meant
    missing_words: int = 0  # How many of the query's words each hit lacks.


def encode_in_parts(result: Result) -> list[bytes]:
    """No document is copied. The result is of no use afterwards."""
    hits, result.hits = result.hits, []
    head, _, tail = _encode(result).partition(b"[")
    parts: list[Any] = [head + b"["]
    for place, hit in enumerate(hits):
        fields, hit.fields = hit.fields, cast(Any, msgspec.Raw(b"\0"))  # No JSON has that byte.
        before, _, after = _encode(hit).partition(b"\0")
        json = fields if isinstance(fields, msgspec.Raw) else _encode(fields)
        parts += (b"," * bool(place) + before, json, after)
        hit.explain = None
    return [*parts, tail]


def parts_of(body: Body) -> list[bytes]:
    return body if isinstance(body, list) else [body]
