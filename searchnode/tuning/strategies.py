"""The ways to fill a budget, by name. One with several recipes tries them all."""

from collections.abc import Callable
from functools import partial

from searchnode.tuning.by_frequency import WORTHS, answers_and_lists, lists_only
from searchnode.tuning.by_gain import fixed_shares, mixed_order
from searchnode.tuning.model import Selection
from searchnode.tuning.pairing import PAIRINGS, greedily_paired, paired
from searchnode.tuning.training import Training

# Takes the budget, and whether lists are held raw.
Recipe = Callable[[Training, int, bool], Selection]

ANSWER_SHARES = (0.02, 0.1, 0.2, 0.4, 0.7)
# For results and for pairs. The second was the paper's best.
THREE_WAY_SHARES = ((0.02, 0.1), (0.2, 0.2), (0.1, 0.4), (0.5, 0.15))

STRATEGIES: dict[str, list[Recipe]] = {
    **{name: [partial(lists_only, worth)] for name, worth in WORTHS.items()},
    "answers-lists": [partial(answers_and_lists, share) for share in ANSWER_SHARES],
    "two-level": [partial(fixed_shares, {"result": share, "list": 1}) for share in ANSWER_SHARES],
    "three-level": [
        partial(fixed_shares, {"result": results, "intersection": pairs, "list": 1})
        for results, pairs in THREE_WAY_SHARES
    ],
    "mixed": [mixed_order],
    **{f"pfbt-{name}": [partial(paired, pairing)] for name, pairing in PAIRINGS.items()},
    "pfbt-greedy-sf": [greedily_paired],
}
