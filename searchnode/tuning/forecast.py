"""What the model expects of a selection, beside dynamic caches that start empty."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from searchnode.cache.settings import BLOCK_POLICIES, RESULT_POLICIES
from searchnode.native.store.policy import Policy
from searchnode.tuning.model import Block, Held, Query, Selection
from searchnode.tuning.survey import Survey

# What an entry of the dynamic result cache takes beyond a planned one, with its spare pages.
DYNAMIC_OVERHEAD = 500


class Dynamic(NamedTuple):
    result_cache: int = 0
    block_cache: int = 0


class HitRates(NamedTuple):
    answers: float  # of the queries
    lists: float  # of the lists that the other queries open


def held_by(selection: Selection, survey: Survey) -> Held:
    entries = selection.get("integrated", {})
    pairs = [*selection.get("intersection", ()), *(each for each in entries if len(each) == 2)]
    return Held(
        set(selection.get("result", ())),
        set(selection.get("score", ())),
        {pair: survey.shared(pair) for pair in pairs},
        {*selection.get("list", ()), *(term for entry in entries for term in entry)},
        set(selection.get("document", ())),
    )


def mean_cost(log: Sequence[Query], held: Held, dynamic: Dynamic, survey: Survey) -> float:
    """Nanoseconds. Entries, lists, ids and documents all vie for the block cache."""
    answers = _Cache(RESULT_POLICIES["gdsf"](dynamic.result_cache))
    blocks = _Cache(BLOCK_POLICIES["lfu"](dynamic.block_cache))
    total = 0.0
    for query in log:
        if query in held.results:
            continue
        fetched, finding = held.resolve(query)
        reading, evaluating = held.reading(query), query.rest + finding
        if query in held.scores or answers.has(
            query, query.score_size + DYNAMIC_OVERHEAD, evaluating
        ):
            if answers.has((query,), query.result_size + DYNAMIC_OVERHEAD, reading):
                continue
        else:
            total += evaluating + blocks.missed(query.entries)
            for term in sorted(fetched):
                total += blocks.missed(query.list_blocks[term])
        stored = [each.block for each in query.documents if each not in held.documents]
        total += reading - sum([block.cost for block in stored])
        total += blocks.missed([*query.id_blocks, *dict.fromkeys(stored)])
    return survey.costs.lookup + total / max(len(log), 1)


def hit_rates(log: Sequence[Query], held: Held) -> HitRates:
    others = [query for query in log if query not in held.results and query not in held.scores]
    opened = sum(len(query.fetching) for query in others)
    fetched = sum(len(held.resolve(query)[0]) for query in others)
    return HitRates(1 - len(others) / max(len(log), 1), (opened - fetched) / max(opened, 1))


class _Cache:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._keys: dict[Hashable, int] = {}

    def has(self, item: Hashable, size: int, benefit: float) -> bool:
        """If not, it is offered."""
        if not self._policy.capacity:
            return False
        key = self._keys.setdefault(item, len(self._keys))
        if self._policy.use(key, benefit):
            return True
        self._policy.offer(key, size, benefit)
        return False

    def missed(self, blocks: Iterable[Block]) -> float:
        """The cost of those that it does not have."""
        use, offer, total = self._policy.use, self._policy.offer, 0.0
        for block in blocks:
            if not use(block.key):
                offer(block.key, block.size)
                total += block.cost
        return total
