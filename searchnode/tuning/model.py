"""What a query of the log costs, given what is held. All planners go by this.

It only adds up the parts. survey.py takes them from the cost model of ext/cache/cost_model.pxd.
"""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from searchnode.request import Search

Pair = tuple[str, str]  # in sorted order
# By level, the chosen items and their sizes, the most valuable first. The keys are queries, pairs,
# terms, the entries of the integrated cache, or documents.
Selection = dict[str, dict[Any, int]]


class Term(NamedTuple):
    postings: int
    size: int  # 0 if the lexicon holds the whole list


@dataclass(slots=True, eq=False)
class Block:
    """What the block cache holds as one."""

    size: int
    cost: float  # of a miss
    term: str = ""  # whose entry it is
    # Of the blocks that one request brings, a query pays for only the first that it misses.
    request: Hashable = None
    worth: float = 1  # of a hit, to the cache's policy
    key: int = field(default_factory=count().__next__)


def cost_of(blocks: Iterable[Block]) -> float:
    """If all are missed."""
    by_request = {block.request or block: block.cost for block in blocks}
    return sum(by_request.values())


@dataclass(slots=True, eq=False)
class Document:
    id: str
    size: int
    cost: float  # with a miss of its block
    block: Block


@dataclass(slots=True, eq=False)
class Query:
    """Costs are in nanoseconds, and beyond the look-up that even a hit takes."""

    search: Search
    fetching: dict[str, float]  # of each list that does not come with its term's entry
    finding: float  # of the matches, which a pair makes less
    rest: float
    documents: tuple[Document, ...]
    score_size: int
    result_size: int
    pairs: tuple[Pair, ...]
    forecast: Callable[[Pair, int], float]  # of finding them from a pair with so many documents
    # No planned list or document spares it these: only an answer does, or the block cache.
    entries: tuple[Block, ...] = ()  # of its terms
    id_blocks: tuple[Block, ...] = ()
    list_blocks: dict[str, tuple[Block, ...]] = field(default_factory=dict)  # behind `fetching`
    # By term, the likely cost of its entries. See `expect_misses`.
    looking_up: dict[str, float] = field(default_factory=dict)

    def finding_with(self, pair: Pair, shared: int) -> float:
        return min(self.finding, self.forecast(pair, shared)) if shared else 0


@dataclass
class Held:
    results: set[Query] = field(default_factory=set)
    scores: set[Query] = field(default_factory=set)
    pairs: dict[Pair, int] = field(default_factory=dict)  # with the number of documents in each
    lists: set[str] = field(default_factory=set)
    documents: set[Document] = field(default_factory=set)

    def cost(self, query: Query) -> float:
        if query in self.results:
            return 0
        return self.reading(query) + (0 if query in self.scores else self.evaluating(query))

    def reading(self, query: Query) -> float:
        return sum([each.cost for each in query.documents if each not in self.documents])

    def evaluating(self, query: Query) -> float:
        fetched, finding = self.resolve(query)
        fetching = sum([query.fetching[term] for term in fetched])
        return query.rest + sum(query.looking_up.values()) + finding + fetching

    def resolve(self, query: Query) -> tuple[Collection[str], float]:
        """The terms whose lists must be fetched, and the cost of finding."""
        pairs = [pair for pair in query.pairs if pair in self.pairs]
        fetched = {term for term in query.fetching if term not in self.lists}
        if not pairs:
            return fetched, query.finding
        if not min([self.pairs[pair] for pair in pairs]):
            return (), 0
        finding = min([query.finding_with(pair, self.pairs[pair]) for pair in pairs])
        return fetched.difference(*pairs), finding


def size_of(selection: Selection) -> int:
    return sum(sum(items.values()) for items in selection.values())


def filled(sizes: Iterable[tuple[Any, int]], budget: float) -> dict[Any, int]:
    """Takes items in order, and passes over those that no longer fit."""
    taken = {}
    for item, size in sizes:
        if size <= budget:
            taken[item] = size
            budget -= size
    return taken


def scaled(selection: Selection, share: float) -> Selection:
    """What a worker with this share of the memory would load."""
    return {
        level: filled(items.items(), share * sum(items.values()))
        for level, items in selection.items()
    }
