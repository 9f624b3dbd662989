"""Facets, statistics and ranges: what a search tells of all its matches."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from searchnode.errors import QueryError
from searchnode.index.schema.fields import AFTER_ALL, KEYWORD, NUMBER, Field
from searchnode.native.search.collectors import (
    Collector,
    FacetCollector,
    RangeCollector,
    StatsCollector,
    commonest,
)
from searchnode.query import advice
from searchnode.query.filters import Filter, is_only_on
from searchnode.request import split_names
from searchnode.results import Result

MAX_FACET_VALUES, MAX_EDGES = 100, 100
# So many of each shard nearly always settle which are the commonest of all.
MAX_SHARD_VALUES = 1000
LONGEST_KEPT_TERM = 100
_SECOND = itemgetter(1)

# The filters, or None for the search's own; and who takes the matches under them.
Pass = tuple[tuple[Filter, ...] | None, tuple[Collector, ...]]


class Summaries(NamedTuple):
    facets: list[Field]
    stats: list[Field]
    ranges: dict[Field, list[bytes]]  # each bucket's first term
    filters: tuple[Filter, ...]  # of which a field's own are left out for it
    is_for_merging: bool  # A facet then has more values, and has them as terms.
    fixed: tuple[Filter, ...] = ()  # filters that are never left out

    def collectors(self) -> list[Pass]:
        """The first pass is the search itself."""
        every: list[Any] = [*map(FacetCollector, self.facets), *map(StatsCollector, self.stats)]
        for field, edges in self.ranges.items():
            every.append(RangeCollector(field, [*edges, field.prefix + AFTER_ALL]))
        if not self.filters:
            return [(None, tuple(every))]
        by_field: dict[Field | None, list[Collector]] = {None: []}
        for collector in every:
            is_filtered = any(is_only_on(collector.field, each) for each in self.filters)
            by_field.setdefault(collector.field if is_filtered else None, []).append(collector)
        return [(field and self._filters_for(field), tuple(x)) for field, x in by_field.items()]

    def _filters_for(self, field: Field) -> tuple[Filter, ...]:
        return (*(each for each in self.filters if not is_only_on(field, each)), *self.fixed)

    def of(self, passes: list[Pass]) -> dict[str, Any]:
        """As the members of a Result."""
        counts, stats, ranges = {}, {}, {}
        for each in chain.from_iterable(map(_SECOND, passes)):
            if isinstance(each, FacetCollector):
                counts[each.field] = each.counts
            elif isinstance(each, StatsCollector):
                stats[each.field] = each.lowest, each.highest, each.sum, each.count
            elif isinstance(each, RangeCollector):
                ranges[each.field] = each.counts
        return self._members(counts, stats, ranges)

    def merged(self, shards: Iterable[Result]) -> dict[str, Any]:
        counts: dict[Field, dict[bytes, int]] = {field: {} for field in self.facets}
        stats: dict[Field, Any] = dict.fromkeys(self.stats, (None, None, 0, 0))
        ranges = {field: [0] * len(edges) for field, edges in self.ranges.items()}
        for shard in shards:
            for field, so_far in counts.items():
                for text, count in (shard.facets or {})[field.name].items():
                    term = text.encode()
                    so_far[term] = so_far.get(term, 0) + count
            for field, (lowest, highest, total, count) in stats.items():
                if (its := (shard.stats or {})[field.name])["count"]:
                    ends = [*filter(None, (lowest, highest)), *map(field.term, _ends(its))]
                    total, count = total + its.get("sum", 0), count + its["count"]
                    stats[field] = min(ends), max(ends), total, count
            for field, buckets in ranges.items():
                for place, bucket in enumerate((shard.ranges or {})[field.name]):
                    buckets[place] += bucket["count"]
        return self._members(counts, stats, ranges)

    def _members(
        self,
        counts: Mapping[Field, dict[bytes, int]],
        stats: Mapping[Field, Any],
        ranges: Mapping[Field, list[int]],
    ) -> dict[str, Any]:
        facet = _commonest_terms if self.is_for_merging else _commonest
        members: defaultdict[str, Any] = defaultdict(dict)
        for field in self.facets:
            members["facets"][field.name] = facet(field, counts[field])
            if len(counts[field]) > MAX_FACET_VALUES:
                members.setdefault("truncated_facets", []).append(field.name)
        for field in self.stats:
            members["stats"][field.name] = _stats(field, *stats[field])
        for field, edges in self.ranges.items():
            members["ranges"][field.name] = _buckets(field, edges, ranges[field])
        return dict(members)


def ordered_field(name: str, fields: dict[str, Field], parameter: str) -> Field:
    if (field := advice.field_named(name, fields, parameter)).kind == KEYWORD:
        raise QueryError(f"{parameter} needs a number or a date, and {name!r} is a keyword.")
    return field


def parse_ranges(texts: Iterable[str], fields: dict[str, Field]) -> dict[Field, list[bytes]]:
    ranges: dict[Field, list[bytes]] = {}
    for text in texts:
        name = next((name for name in fields if text.startswith(f"{name}:")), None)
        field = ordered_field(name or text.partition(":")[0], fields, "ranges")
        edges, name = split_names(text[len(field.name) + 1 :]), field.name
        if not 0 < len(edges) <= MAX_EDGES or field in ranges:
            raise QueryError(
                f"Give the ranges of {name!r} once, with 1 to {MAX_EDGES} edges: {name}:0,10,50."
            )
        try:
            ranges[field] = [field.term(edge) for edge in edges]
        except ValueError as error:
            raise QueryError(f"In the ranges of {name!r}, {error}.") from None
        if any(low >= high for low, high in pairwise(ranges[field])):
            raise QueryError(f"The edges of the ranges of {name!r} must rise.")
    return ranges


def _commonest(field: Field, counts: dict[bytes, int]) -> dict[str, int]:
    return commonest(counts, MAX_FACET_VALUES, _labels(field))


class _Labels(dict[bytes, str]):
    """Making those of a facet's values anew took longer than its search."""

    def __init__(self, field: Field) -> None:
        self._field = field

    def __missing__(self, term: bytes) -> str:
        if len(self) >= 4 * MAX_FACET_VALUES:
            self.clear()
        label = self._field.label(term)
        if len(term) <= LONGEST_KEPT_TERM:
            self[term] = label
        return label


_labels = lru_cache(16)(_Labels)


class _Texts(dict[bytes, str]):
    def __missing__(self, term: bytes) -> str:
        return term.decode()


def _commonest_terms(field: Field, counts: dict[bytes, int]) -> dict[str, int]:
    return commonest(counts, MAX_SHARD_VALUES, _Texts())


def is_settled(shards: list[dict[str, int]]) -> bool:
    """Whether what the shards sent of a facet proves its commonest values, with their counts."""
    cut = [(each, min(each.values())) for each in shards if len(each) == MAX_SHARD_VALUES]
    if not cut:
        return True
    sums = sum(map(Counter, shards), Counter[str]())
    unknown = {term: sum(most for each, most in cut if term not in each) for term in sums}
    ranked = sums.most_common()
    least = ranked[MAX_FACET_VALUES - 1][1]
    is_open = any(unknown[term] and count + unknown[term] >= least for term, count in ranked)
    return not is_open and sum(most for _, most in cut) < least


def _stats(
    field: Field, lowest: bytes | None, highest: bytes | None, total: float, count: int
) -> dict[str, Any]:
    stats = {"min": lowest and _value(field, lowest), "max": highest and _value(field, highest)}
    if field.kind == NUMBER:  # JSON has no infinity.
        stats["sum"] = _plain(math.copysign(min(abs(total), sys.float_info.max), total))
    return stats | {"count": count}


def _ends(stats: dict[str, Any]) -> list[object]:
    return [repr(float(end)) if type(end) is int else end for end in (stats["min"], stats["max"])]


def _buckets(field: Field, edges: list[bytes], counts: list[int]) -> list[dict[str, Any]]:
    ends = pairwise([*(_value(field, edge) for edge in edges), None])
    return [{"from": a, "to": b, "count": n} for (a, b), n in zip(ends, counts, strict=True)]


def _value(field: Field, term: bytes) -> Any:
    return _plain(float(field.label(term))) if field.kind == NUMBER else field.label(term)


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
