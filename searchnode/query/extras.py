"""The search parameters that plain searches do without."""

from collections.abc import Sequence
from typing import NamedTuple

from searchnode.errors import QueryError

MODES = ("all", "any")
LIMITS = {"filter": 64, "facets": 16, "sort": 8}

Names = str | Sequence[str] | None


class Extras(NamedTuple):
    mode: str = "all"
    snippets: bool = False
    filters: tuple[str, ...] = ()
    facets: tuple[str, ...] = ()
    sort: tuple[str, ...] = ()
    explain: bool = False
    is_for_merging: bool = False  # A shard's facets are all of its terms, not the commonest values.


def extras_of(
    mode: str, snippets: bool, filters: Names, facets: Names, sort: Names, explain: bool
) -> Extras:
    if mode not in MODES:
        raise QueryError(f"mode is {str(mode)[:40]!r}; it must be {' or '.join(MODES)}.")
    if not (filters or facets or sort):
        return Extras(mode, snippets, (), (), (), explain)
    return Extras(
        mode,
        snippets,
        _texts("filter", [filters] if isinstance(filters, str) else filters),
        _texts("facets", split_names(facets) if isinstance(facets, str) else facets),
        _texts("sort", split_names(sort) if isinstance(sort, str) else sort),
        explain,
    )


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()] if text else []


def _texts(name: str, values: Sequence[str] | None) -> tuple[str, ...]:
    values = values or ()
    if not isinstance(values, list | tuple) or not all(isinstance(text, str) for text in values):
        raise QueryError(f"{name} must be text, or a list of texts.")
    if len(values) > LIMITS[name]:
        raise QueryError(f"{name} has {len(values)} entries; the limit is {LIMITS[name]}.")
    return tuple(dict.fromkeys(filter(None, values)))
