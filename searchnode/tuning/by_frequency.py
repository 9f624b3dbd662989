"""Answers and lists by how often they are asked for: Baeza-Yates and others (2007)."""

from collections import Counter
from collections.abc import Callable

from searchnode.tuning.model import Selection, filled
from searchnode.tuning.training import Training

# A list's worth, from its count in the log and its size.
Worth = Callable[[int, int], float]
WORTHS: dict[str, Worth] = {
    "qtf": lambda count, size: count,
    "qtfdf": lambda count, size: count / size,
    "fxs": lambda count, size: count * size,  # The baseline of Tolosa and others.
}


def ranked_lists(
    training: Training, counts: Counter[str], worth: Worth, is_raw: bool
) -> list[tuple[str, int]]:
    """Terms with their sizes, the best first."""
    sizes = [(term, training.survey.list_size(term, is_raw)) for term in +counts]
    return sorted(sizes, key=lambda each: -worth(counts[each[0]], each[1]))


def lists_only(worth: Worth, training: Training, budget: int, is_raw: bool) -> Selection:
    return {"list": filled(ranked_lists(training, training.counts["list"], worth, is_raw), budget)}


def answers_and_lists(share: float, training: Training, budget: int, is_raw: bool) -> Selection:
    """The commonest queries get `share` of the budget, and no longer count for their terms."""
    queries, terms = training.counts["result"], training.counts["list"].copy()
    sizes = ((query, query.result_size) for query, _ in queries.most_common())
    answers = filled(sizes, share * budget)
    for query in answers:
        for term in query.fetching:
            terms[term] -= queries[query]
    lists = ranked_lists(training, terms, WORTHS["qtfdf"], is_raw)
    return {"result": answers, "list": filled(lists, budget - sum(answers.values()))}
