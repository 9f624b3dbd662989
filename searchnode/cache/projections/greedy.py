"""The offline selection of Long and Suel (2005): the projections that save most for their size."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

Pair = TypeVar("Pair", bound=Hashable)


def select(chances: Iterable[Sequence[tuple[Pair, float, float]]], budget: float) -> set[Pair]:
    """A chance is one piece of work, with each pair that could save some: pair, saving, size.

    Only the best selected pair counts in a chance, so choosing one lowers what its rivals gain.
    Gains only fall, so a pair is weighed again just when it reaches the top of the heap.
    """
    savings: defaultdict[Pair, list[tuple[int, float]]] = defaultdict(list)
    sizes: dict[Pair, float] = {}
    saved: list[float] = []
    for chance in chances:
        for pair, saving, size in chance:
            savings[pair].append((len(saved), saving))
            sizes[pair] = size
        saved.append(0)

    def gain_for_size(pair: Pair) -> float:
        return sum(max(saving - saved[work], 0) for work, saving in savings[pair]) / sizes[pair]

    heap = [(-gain_for_size(pair), order, pair) for order, pair in enumerate(savings)]
    heapq.heapify(heap)
    selected = set()
    while heap:
        _, order, pair = heapq.heappop(heap)
        if sizes[pair] > budget or not (gain := gain_for_size(pair)):
            continue
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, order, pair))
            continue
        selected.add(pair)
        budget -= sizes[pair]
        for work, saving in savings[pair]:
            saved[work] = max(saved[work], saving)
    return selected
