"""What a log is like, whatever caches it meets."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

import msgspec

from searchnode.analysis.folding import terms
from searchnode.cache.settings import BLOCK_POLICIES
from searchnode.request import Search, without_annotations

LONGEST_LISTED = 8
OPERATOR = re.compile(r'("|(?<!\S)-(?=\S)|\bOR\b|^\*$)')


class Nature(msgspec.Struct):
    """Queries are the same if their terms, operators and parameters are."""

    queries: int
    distinct: int
    singletons: int
    hit_rate_ceiling: float  # of a result cache without limit
    # The miss rate of an LRU cache that holds so many queries, or terms.
    query_misses: dict[int, float]
    term_misses: dict[int, float]


def nature_of(searches: Sequence[Search], ceiling: float | None = None) -> Nature:
    """By default the ceiling is that of the whole log, and of no index in particular."""
    queries = list(map(_identity, searches))
    asked = Counter(queries)
    return Nature(
        queries=len(queries),
        distinct=len(asked),
        singletons=sum(count == 1 for count in asked.values()),
        hit_rate_ceiling=1 - len(asked) / len(queries) if ceiling is None else ceiling,
        query_misses=_miss_rates(queries),
        term_misses=_miss_rates(
            [term for search in searches for term in sorted(set(terms(search.q)))]
        ),
    )


def cost_by_length(
    searches: Sequence[Search], times_ms: Sequence[float | None]
) -> dict[int, float]:
    """Mean milliseconds by the number of terms. The last length stands for longer ones too."""
    times: defaultdict[int, list[float]] = defaultdict(list)
    for search, took in zip(searches, times_ms, strict=True):
        if took is not None:
            times[min(len(set(terms(search.q))), LONGEST_LISTED)].append(took)
    return {length: fmean(times[length]) for length in sorted(times)}


def _identity(search: Search) -> tuple[object, ...]:
    """The order of words counts only beside an operator."""
    parts = OPERATOR.split(search.q)
    words = [tuple(terms(part)) if place % 2 == 0 else part for place, part in enumerate(parts)]
    parameters = msgspec.json.encode(without_annotations(search, q="", fields=None))
    return parameters, *(words if len(parts) > 1 else sorted(set(words[0])))


def _miss_rates(requests: Sequence[object]) -> dict[int, float]:
    numbers: dict[object, int] = {}
    keys = [numbers.setdefault(request, len(numbers)) for request in requests]
    rates = {}
    for size in sorted({len(numbers) >> halvings for halvings in range(0, 12, 2)} - {0}):
        cache, misses = BLOCK_POLICIES["lru"](size), 0
        for key in keys:
            if not cache.use(key):
                cache.offer(key, 1)
                misses += 1
        rates[size] = misses / len(keys)
    return rates
