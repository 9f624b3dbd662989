"""Items of five levels by saving * frequency / size: Ozcan and others (2012)."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from searchnode.tuning.model import Document, Held, Pair, Query, Selection
from searchnode.tuning.training import Training

# Of equal gains, the earlier level goes first.
FIVE_LEVELS = ("score", "result", "intersection", "list", "document")
# With less room left, it is not worth looking for an item that fits.
SMALLEST_ROOM = 64


def mixed_order(training: Training, budget: int, is_raw: bool) -> Selection:
    ledger = Ledger(training, is_raw)
    ledger.fill(FIVE_LEVELS, budget)
    return ledger.selection


def fixed_shares(
    shares: Mapping[str, float], training: Training, budget: int, is_raw: bool
) -> Selection:
    """The paper's baselines. What a level cannot use goes to the next."""
    ledger, reached = Ledger(training, is_raw), 0.0
    for level, share in shares.items():
        reached += share
        ledger.fill([level], int(min(reached, 1) * budget))
    return ledger.selection


class Ledger:
    """What each item would still save, as others are taken.

    A result takes its expected requests away from its lists, pairs and documents. A score does
    not: scores are so small that they would all be taken first, and leave nothing to plan by.
    """

    def __init__(self, training: Training, is_raw: bool) -> None:
        self.selection: Selection = {level: {} for level in FIVE_LEVELS}
        self._training, self._survey, self._is_raw = training, training.survey, is_raw
        self._held = Held()
        self._used = 0
        self._requests: dict[Query, float] = dict(training.counts["result"])
        self._reads: dict[Document, float] = dict(training.counts["document"])
        # What the pairs that are taken have left of each query's lists, and of its finding.
        self._uncovered = {query: query.fetching for query in self._requests}
        self._finding = {query: query.finding for query in self._requests}
        self._fetching: dict[str, float] = defaultdict(float)  # over all requests
        for query, count in self._requests.items():
            for term, cost in query.fetching.items():
                self._fetching[term] += count * cost

    def fill(self, levels: Iterable[str], budget: int) -> None:
        """Taking an item hardly raises another's gain, so one is updated only when on top."""
        items = [(level, item) for level in levels for item in self._candidates(level)]
        heap = [(-self.gain(*each), place) for place, each in enumerate(items)]
        heapq.heapify(heap)
        while heap and budget - self._used >= SMALLEST_ROOM:
            place = heapq.heappop(heap)[1]
            if self._used + self._size(*items[place]) > budget:
                continue
            gain = self.gain(*items[place])
            if gain > 0 and heap and -gain > heap[0][0]:
                heapq.heappush(heap, (-gain, place))
            elif gain > 0:
                self.take(*items[place])

    def gain(self, level: str, item: Any) -> float:
        kind = "result" if level == "score" else level
        correction = self._training.expected(kind, item) / self._training.counts[kind][item]
        return correction * self.saving(level, item) / max(self._size(level, item), 1)

    def saving(self, level: str, item: Any) -> float:
        """Over the training log."""
        held = self._held
        if level == "list":
            return self._fetching[item]
        if level == "document":
            return float(self._reads[item] * item.cost)
        if level == "intersection":
            return self._pair_saving(item)
        if item in held.results:
            return 0
        cost = held.reading(item) if level == "result" else 0
        if item not in held.scores:
            cost += item.rest + sum(item.looking_up.values())
            cost += self._finding[item] + self._fetching_left(item)
        return self._requests[item] * cost

    def take(self, level: str, item: Any) -> None:
        size = self._size(level, item)
        self._used += size
        if level == "result":
            size += self.selection["score"].pop(item, 0)
            self._take_result(item)
        elif level == "score":
            self._held.scores.add(item)
        elif level == "intersection":
            self._take_pair(item)
        elif level == "list":
            self._held.lists.add(item)
        else:
            self._held.documents.add(item)
        self.selection[level][item] = size

    def _candidates(self, level: str) -> Iterable[Any]:
        if level == "intersection":
            return self._training.queries_by_pair
        return self._training.counts["result" if level == "score" else level]

    def _size(self, level: str, item: Any) -> int:
        """A result takes the place of its score."""
        if level == "list":
            return self._survey.list_size(item, self._is_raw)
        if level == "intersection":
            return self._survey.pair_size(item, self._is_raw)
        if level == "result":
            return int(item.result_size - (item.score_size if item in self._held.scores else 0))
        return int(item.score_size if level == "score" else item.size)

    def _fetching_left(self, query: Query) -> float:
        lists = self._held.lists
        return sum([cost for term, cost in self._uncovered[query].items() if term not in lists])

    def _pair_saving(self, pair: Pair) -> float:
        shared, total = self._survey.shared(pair), 0.0
        a, b = (term if term not in self._held.lists else "" for term in pair)
        for query in self._training.queries_by_pair[pair]:
            saved = max(self._finding[query] - query.finding_with(pair, shared), 0)
            if shared:
                uncovered = self._uncovered[query]
                saved += uncovered.get(a, 0) + uncovered.get(b, 0)
            else:
                saved += self._fetching_left(query)
            total += self._requests[query] * saved
        return total

    def _take_pair(self, pair: Pair) -> None:
        shared = self._survey.shared(pair)
        for query in self._training.queries_by_pair[pair]:
            self._finding[query] = min(self._finding[query], query.finding_with(pair, shared))
            left = {}
            for term, cost in self._uncovered[query].items():
                if shared and term not in pair:
                    left[term] = cost
                else:
                    self._fetching[term] -= self._requests[query] * cost
            self._uncovered[query] = left

    def _take_result(self, query: Query) -> None:
        """Its other requests stand for queries that the log has not seen, with the same terms."""
        answered = min(self._training.expected("result", query), self._requests[query])
        self._held.results.add(query)
        self._requests[query] -= answered
        for term, cost in self._uncovered[query].items():
            self._fetching[term] -= answered * cost
        for document in query.documents:
            self._reads[document] -= answered
