"""What the model expects of a selection, beside dynamic caches that start empty."""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from searchnode.cache.settings import BLOCK_POLICIES, RESULT_POLICIES
from searchnode.native.base.counters import Counters
from searchnode.native.store.block_cache import BlockCache, memory_size
from searchnode.native.store.policy import Policy
from searchnode.store.memory import cache_memory
from searchnode.tuning.model import Block, Held, Pair, Query, Selection, cost_of
from searchnode.tuning.survey import Survey

# What an entry of the dynamic result cache takes beyond a planned one: a longer head, and
# padding. The policy's record of it comes off the capacity.
DYNAMIC_OVERHEAD = 32
# LFU reckons a block to be so much larger: ENTRY_OVERHEAD of policy.pxd.
LFU_OVERHEAD = 256


class Dynamic(NamedTuple):
    result_cache: int = 0
    block_cache: int = 0


class Forecast(NamedTuple):
    """Of the mean query."""

    nanoseconds: float
    requests: float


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
    return forecast(log, held, dynamic, survey).nanoseconds


def forecast(
    log: Sequence[Query], held: Held, dynamic: Dynamic, survey: Survey, stored: Container[Pair] = ()
) -> Forecast:
    """Entries, lists, ids, documents and the `stored` pairs all vie for the block cache."""
    answers, blocks = _Answers(dynamic.result_cache), _Blocks(dynamic.block_cache)
    total = 0.0
    for query in log:
        if query in held.results:
            continue
        blocks.start_query()
        is_repeated = query in held.scores or answers.has(query)
        if not is_repeated:
            cost = _evaluate(query, held, stored, blocks, survey)
            answers.offer(query, query.score_size, cost)
            total += cost
        elif answers.has((query,)):
            continue
        documents = [each.block for each in query.documents if each not in held.documents]
        cost = held.reading(query) - sum([block.cost for block in documents])
        cost += blocks.read([*query.id_blocks, *dict.fromkeys(documents)])
        if is_repeated:  # A response is kept only from its second request on.
            answers.offer((query,), query.result_size - query.score_size, cost)
        total += cost
    queries = max(len(log), 1)
    return Forecast(survey.costs.lookup + total / queries, blocks.requests / queries)


def expect_misses(log: Sequence[Query], block_cache: int) -> None:
    """Sets what each query's entries and lists cost to what they do beside such a block cache.

    Else a plan would be filled with the commonest lists and their pairs, which that has anyway.
    """
    blocks = _Blocks(block_cache)
    entries: dict[str, list[float]] = defaultdict(list)
    paid: dict[str, float] = defaultdict(float)
    whole: dict[str, float] = defaultdict(float)
    for query in log:
        blocks.start_query()
        for entry in query.entries:
            entries[entry.term].append(blocks.read([entry]))
        for term, read in query.list_blocks.items():
            paid[term] += blocks.read(read)
            whole[term] += cost_of(read)
        blocks.read([*query.id_blocks, *dict.fromkeys(each.block for each in query.documents)])
    means = {term: fmean(costs) for term, costs in entries.items()}
    for query in dict.fromkeys(log):
        query.looking_up = defaultdict(float)
        for entry in query.entries:
            query.looking_up[entry.term] += means[entry.term]
        for term, read in query.list_blocks.items():
            query.fetching[term] = cost_of(read) * paid[term] / (whole[term] or 1)


def hit_rates(log: Sequence[Query], held: Held) -> HitRates:
    others = [query for query in log if query not in held.results and query not in held.scores]
    opened = sum(len(query.fetching) for query in others)
    fetched = sum(len(held.resolve(query)[0]) for query in others)
    return HitRates(1 - len(others) / max(len(log), 1), (opened - fetched) / max(opened, 1))


def _evaluate(
    query: Query, held: Held, stored: Container[Pair], blocks: "_Blocks", survey: Survey
) -> float:
    """As a node does, it takes a pair from the disk only if that is cheaper than what it spares.
    Only one that reads directly looks at what the block cache has. A pair spares entries too."""
    fetched, finding = held.resolve(query)
    needed = [(entry.term, entry) for entry in query.entries]
    needed += [(term, block) for term in sorted(fetched) for block in query.list_blocks[term]]
    cost = query.rest
    pairs = [pair for pair in query.pairs if pair in stored] if stored else []
    for pair in sorted(pairs, key=survey.shared):
        shared, own = survey.shared(pair), survey.projection_blocks(pair)
        spared = [block for term, block in needed if term in pair or not shared]
        left = min(finding, query.finding_with(pair, shared))
        reading = blocks.cost_of(own) - blocks.cost_of(spared) if survey.costs.is_direct else 0
        if left + reading < finding:
            needed = [(term, block) for term, block in needed if shared and term not in pair]
            cost, finding = cost + blocks.read(own), left
    return cost + finding + blocks.read([block for _, block in needed])


def _sized(policy: Policy, capacity: int, level: str) -> BlockCache:
    """While it lives, the policy has the room and the number of keys that a node would give it."""
    size_for = partial(memory_size, policy, level=level)
    cache = BlockCache(policy, Counters(), *cache_memory(size_for, capacity, 4, None, level), level)
    cache.set_capacity(capacity)
    return cache


class _Answers:
    def __init__(self, capacity: int) -> None:
        self._policy = RESULT_POLICIES["gdsf"](0)
        self._cache = _sized(self._policy, capacity, "result")
        self._known: dict[Hashable, tuple[int, float]] = {}  # the key, and the benefit

    def has(self, item: Hashable) -> bool:
        return item in self._known and self._policy.use(*self._known[item])

    def offer(self, item: Hashable, size: int, benefit: float) -> None:
        key = self._known[item][0] if item in self._known else len(self._known)
        self._known[item] = key, benefit
        self._policy.offer(key, size + DYNAMIC_OVERHEAD, benefit)


class _Blocks:
    def __init__(self, capacity: int) -> None:
        # The node's LFU, but for being told what a use is worth.
        self._policy = BLOCK_POLICIES["qtfdf"](0)
        self._cache = _sized(self._policy, capacity, "block")
        self._in_hand: set[Hashable] = set()
        self.requests = 0

    def start_query(self) -> None:
        self._in_hand.clear()

    def cost_of(self, blocks: Iterable[Block]) -> float:
        """What `read` would return."""
        return cost_of([block for block in blocks if block.key not in self._policy])

    def read(self, blocks: Iterable[Block]) -> float:
        """Returns the cost of those that it does not have."""
        use, offer, in_hand, total = self._policy.use, self._policy.offer, self._in_hand, 0.0
        for block in blocks:
            worth = block.worth / (block.size + LFU_OVERHEAD)
            if not use(block.key, worth):
                offer(block.key, block.size, worth)
                if (request := block.request or block) not in in_hand:
                    in_hand.add(request)
                    self.requests += 1
                    total += block.cost
        return total
