"""Which terms share an entry of the integrated cache: Tolosa and others."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

from searchnode.native.cache.static_cache import OVERHEAD
from searchnode.tuning.by_frequency import WORTHS, ranked_lists
from searchnode.tuning.model import Pair, Selection, filled
from searchnode.tuning.survey import WRITTEN_OVERHEAD
from searchnode.tuning.training import Training

WINDOW = 10
# Of the terms that fit, so many are tried two by two. Those of the log's own pairs may be more.
MAX_COMPARED, MAX_MATCHED = 300, 1500

# From the terms that are expected to fit, the best first, to pairs.
Pairing = Callable[[Training, Sequence[str]], Iterable[Pair]]


def _pair(a: str, b: str) -> Pair:
    return (a, b) if a < b else (b, a)


def _in_sequence(training: Training, terms: Sequence[str]) -> Iterator[Pair]:
    return map(_pair, terms[::2], terms[1::2])


def _largest_first(training: Training, terms: Sequence[str]) -> Iterator[Pair]:
    """Each term once."""
    taken: set[str] = set()
    for pair in sorted(combinations(sorted(terms), 2), key=training.survey.shared, reverse=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            yield pair


def _quadratic(training: Training, terms: Sequence[str]) -> Iterator[Pair]:
    return _largest_first(training, terms[:MAX_COMPARED])


def _in_windows(training: Training, terms: Sequence[str]) -> Iterator[Pair]:
    for start in range(0, len(terms), WINDOW):
        yield from _largest_first(training, terms[start : start + WINDOW])


def _size_by_frequency(training: Training) -> dict[Pair, int]:
    counts, shared = training.counts["intersection"], training.survey.shared
    return {pair: counts[pair] * shared(pair) for pair in training.queries_by_pair}


def _matching(weights: dict[Pair, int]) -> list[Pair]:
    import rustworkx

    graph: rustworkx.PyGraph[str, int] = rustworkx.PyGraph()
    terms = sorted({term for pair in weights for term in pair})
    nodes = dict(zip(terms, graph.add_nodes_from(terms), strict=True))
    graph.add_edges_from([(nodes[a], nodes[b], w) for (a, b), w in weights.items() if w])
    return sorted(
        _pair(graph[a], graph[b]) for a, b in rustworkx.max_weight_matching(graph, False, int)
    )


def _matched_by_size(training: Training, terms: Sequence[str]) -> list[Pair]:
    pairs = combinations(sorted(terms[:MAX_COMPARED]), 2)
    return _matching({pair: training.survey.shared(pair) for pair in pairs})


def _matched_by_size_and_frequency(training: Training, terms: Sequence[str]) -> list[Pair]:
    some = set(terms[:MAX_MATCHED])
    weights = _size_by_frequency(training)
    return _matching({pair: weight for pair, weight in weights.items() if some.issuperset(pair)})


PAIRINGS: dict[str, Pairing] = {
    "seq": _in_sequence,
    "quad": _quadratic,
    "win": _in_windows,
    "mwm-is": _matched_by_size,
    "mwm-sf": _matched_by_size_and_frequency,
}


def paired(pairing: Pairing, training: Training, budget: int, is_raw: bool) -> Selection:
    """Entries go in the order of their better term. Terms that are left over pair in sequence."""
    ranked = ranked_lists(training, training.counts["list"], WORTHS["fxs"], is_raw)
    fitting = list(filled(ranked, budget))
    pairs = {term: pair for pair in pairing(training, fitting) for term in pair}
    left_over = [term for term in fitting if term not in pairs]
    pairs |= {term: pair for pair in _in_sequence(training, left_over) for term in pair}
    entries = dict.fromkeys(pairs.get(term, (term,)) for term in fitting)
    return _integrated(training, [*entries, *((term,) for term, _ in ranked)], budget, is_raw)


def greedily_paired(training: Training, budget: int, is_raw: bool) -> Selection:
    """PfBT-greedy-sf, in which a term may be in many pairs."""
    weights = _size_by_frequency(training)
    pairs = sorted(filter(weights.__getitem__, weights), key=weights.__getitem__, reverse=True)
    return _integrated(training, pairs, budget, is_raw)


def _integrated(
    training: Training, entries: Iterable[tuple[str, ...]], budget: int, is_raw: bool
) -> Selection:
    """A term that is held already takes no room again."""
    survey, taken = training.survey, {}
    held: set[str] = set()
    for entry in entries:
        sizes = {term: survey.list_size(term, is_raw) for term in entry if term not in held}
        size = sum(sizes.values())
        if len(entry) == 2:
            pair = _pair(*entry)
            size = survey.pair_size(pair, is_raw)
            for term, whole in sizes.items():
                # Fewer postings have longer gaps, and a bitmap does not shrink at all.
                share = 1 - survey.shared(pair) / survey.terms[term].postings
                size += int(whole * (share if is_raw else max(share, 0) ** 0.25))
                size += 2 * WRITTEN_OVERHEAD - OVERHEAD
        if 0 < size <= budget:
            taken[entry] = size
            budget -= size
            held.update(entry)
    return {"integrated": taken}
