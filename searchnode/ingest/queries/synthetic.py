"""Makes real queries into a log that repeats as the one in Baeza-Yates and others (2007) does."""

import random
from collections import Counter
from collections.abc import Iterable

from searchnode.analysis.folding import terms

# The first line of such a log, by which a replay knows it.
LABEL = "# synthetic log"
# In the paper's log half of the volume is distinct, and of that 88% is asked only once.
VOLUME_FOR_DISTINCT = 2
SINGLETON_SHARE = 0.88
# Popularity falls with rank to this power.
SKEW = 0.8


def synthesize(real_queries: Iterable[str], seed: int) -> list[str]:
    """Each distinct query at least once. Those that repeated, then the short ones, repeat most."""
    rng = random.Random(seed)
    texts: dict[frozenset[str], str] = {}
    asked: Counter[frozenset[str]] = Counter()
    for query in real_queries:
        key = frozenset(terms(query))
        texts.setdefault(key, " ".join(query.split()))
        asked[key] += 1
    ranked = sorted(texts, key=lambda key: (-asked[key], len(key) * rng.random()))
    log = [texts[key] for key in ranked]

    popular = log[: max(round(len(log) * (1 - SINGLETON_SHARE)), 1)]
    weights = [rank**-SKEW for rank in range(1, len(popular) + 1)]
    further_repeats = (VOLUME_FOR_DISTINCT - 1) * len(log) - len(popular)
    log += popular + rng.choices(popular, weights, k=further_repeats)
    rng.shuffle(log)
    return log
