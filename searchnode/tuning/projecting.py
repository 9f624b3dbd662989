"""The pairs that a plan puts in the projection cache, on disk beside what memory holds."""

from collections import Counter

from searchnode.cache.projections.level import MIN_PLANNED_LEAD
from searchnode.native.cache.directory import PAIR_SIZE, size_on_disk
from searchnode.tuning.model import Held, Pair, Query, filled
from searchnode.tuning.survey import Survey
from searchnode.tuning.training import Training

# Each takes some of a node's first start.
MAX_PROJECTIONS = 40_000
# The most that their listings in the cache directory take of the memory.
MEMORY_SHARE = 0.25
# The rest of the projection cache is for the pairs that its policy finds.
DISK_SHARE = 0.8
# Only the commonest are intersected to learn their sizes.
MAX_CANDIDATES = 80_000
# About what a projection has of its two terms.
HEAD_SIZE = 96


def places_on_disk(memory: int) -> int:
    return min(int(MEMORY_SHARE * memory) // PAIR_SIZE, MAX_PROJECTIONS)


def choose_projections(
    training: Training, held: Held, budget: float, places: int = MAX_PROJECTIONS, least: float = 0
) -> list[Pair]:
    """By saving * frequency / size, the most valuable first. Each is to save more than `least`,
    which its place in the directory would save as memory.

    Pairs that share a query are not taken to lower each other's gain: the queries to come hold
    other combinations, and on both TREC logs that correction made plans worse.
    """
    survey, counts = training.survey, training.counts["intersection"]
    usable = Counter(
        {k: n for k, n in counts.items() if k not in held.pairs and _is_looked_for(k, survey)}
    )
    savings = dict.fromkeys((pair for pair, _ in usable.most_common(MAX_CANDIDATES)), 0.0)
    for query, requests in training.counts["result"].items():
        for pair in filter(savings.__contains__, query.pairs):
            savings[pair] += requests * _saving(query, pair, held, survey)
    expected = {
        pair: saving * training.expected("intersection", pair) / counts[pair]
        for pair, saving in savings.items()
    }
    sizes = {
        pair: size_on_disk(HEAD_SIZE + survey.pair_size(pair))
        for pair, saving in expected.items()
        if saving > max(least, 0)
    }

    def gain(pair: Pair) -> float:
        """The places are as limited as the bytes, so a pair is charged for both."""
        return expected[pair] / (sizes[pair] + budget / places)

    best_first = ((pair, sizes[pair]) for pair in sorted(sizes, key=gain, reverse=True))
    return list(filled(best_first, budget))[:places]


def _is_looked_for(pair: Pair, survey: Survey) -> bool:
    return min([survey.terms[term].postings for term in pair]) >= MIN_PLANNED_LEAD


def _saving(query: Query, pair: Pair, held: Held, survey: Survey) -> float:
    """Nothing unless it saves reading, as it does not where memory holds both lists."""
    if (shared := survey.shared(pair)) >= survey.lead_of(pair):
        return 0
    spared = [term for term in (pair if shared else query.fetching) if term not in held.lists]
    fetching = sum([query.fetching.get(term, 0) for term in spared]) - survey.projection_cost(pair)
    fetching += sum([query.looking_up.get(term, 0) for term in pair])
    return fetching + query.finding - query.finding_with(pair, shared) if fetching > 0 else 0
