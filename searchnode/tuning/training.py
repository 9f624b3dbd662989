"""How often a stretch of a log asks for each item, and how often the next stretch will."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from searchnode.tuning.model import Pair, Query
from searchnode.tuning.survey import Survey

# From this count on, the past is as good a guess as any (Gan and Suel, 2009).
RELIABLE = 20
# Building a pair to learn its size costs as much as a query, and most are never seen again.
MIN_PAIR_COUNT = 2

ITEMS: dict[str, Callable[[Query], Iterable[Hashable]]] = {
    "result": lambda query: (query,),
    "intersection": lambda query: query.pairs,
    "list": lambda query: query.fetching,
    "document": lambda query: query.documents,
}


def future_counts(past: Counter[Any], future: Counter[Any]) -> list[float]:
    """For each count below RELIABLE, the mean count that its items went on to have.

    One more item is imagined that kept its count, so that a count which nothing had stays as it is.
    """
    sums, items = list(range(RELIABLE)), [1] * RELIABLE
    for item, count in past.items():
        if count < RELIABLE:
            sums[count] += future[item]
            items[count] += 1
    return [total / number for total, number in zip(sums, items, strict=True)]


class Training:
    def __init__(self, survey: Survey, log: Sequence[Query]) -> None:
        self.survey = survey
        self.counts: dict[str, Counter[Any]] = {}  # by level
        self._futures: dict[str, list[float]] = {}
        halves = log[: len(log) // 2], log[len(log) // 2 :]
        for level, items in ITEMS.items():
            past, future = (Counter([x for query in half for x in items(query)]) for half in halves)
            self._futures[level] = future_counts(past, future)
            past.update(future)
            self.counts[level] = past

    def expected(self, level: str, item: Hashable) -> float:
        """How often the item will be asked for in as long a stretch again."""
        count = self.counts[level][item]
        return self._futures[level][count] if count < RELIABLE else count

    @cached_property
    def queries_by_pair(self) -> dict[Pair, list[Query]]:
        counts, users = self.counts["intersection"], defaultdict(list)
        for query in self.counts["result"]:
            for pair in query.pairs:
                if counts[pair] >= MIN_PAIR_COUNT:
                    users[pair].append(query)
        return users
