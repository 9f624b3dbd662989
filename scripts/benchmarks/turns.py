"""Compares two setups on shared cores, whose speed drifts by more than the setups differ."""

from typing import NamedTuple

from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.replay.runner import Outcome, Replay


class Round(NamedTuple):
    base: Outcome
    other: Outcome

    @property
    def ratio(self) -> float:
        return self.other.cpu_seconds / self.base.cpu_seconds


def take_turns(
    replay: Replay,
    rounds: int,
    base: CacheSettings,
    other: CacheSettings,
    plan: CachePlan | None = None,
) -> list[Round]:
    """By ratio. The cache plan is the other's."""
    played = (Round(*replay.side_by_side(base, other, plans=(None, plan))) for _ in range(rounds))
    return sorted(played, key=lambda each: each.ratio)
