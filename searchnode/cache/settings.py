"""The sizes and policies of a node's caches."""

from collections.abc import Callable, Collection
from pkgutil import resolve_name
from typing import NamedTuple

import msgspec

from searchnode.base.sizes import Size
from searchnode.errors import SettingError
from searchnode.native.store.policy import Policy


class ProjectionPolicy(NamedTuple):
    """Landlord with some of the refinements of Long and Suel (2005)."""

    alpha: float = 0.5
    later_alpha: float = 0.5
    min_accesses: int = 2
    weighs_cost: bool = True  # of building, under the overhead controller
    greedy_share: float = 0  # of the budget, for pairs that the greedy selection protects


def _policy(name: str) -> Callable[[int], Policy]:
    """`module:Class` in ext/store/policies/. By name, so that a policy needs no stub."""
    return lambda capacity: resolve_name(f"searchnode.native.store.policies.{name}")(capacity)


RESULT_POLICIES = {"gdsf": _policy("gdsf:Gdsf"), "lru": _policy("lru:Lru")}
BLOCK_POLICIES = {
    "lfu": _policy("lfu:Lfu"),
    "lru": _policy("lru:Lru"),
    "landlord": _policy("landlord:BlockLandlord"),
    "multi-queue": _policy("multi_queue:MultiQueue"),
    "arc": _policy("arc:Arc"),
    "qtfdf": _policy("lfu:QtfDf"),
}
PROJECTION_POLICIES = {
    "landlord": ProjectionPolicy(),
    "landlord-basic": ProjectionPolicy(0, 0, min_accesses=1, weighs_cost=False),
    "landlord-alpha": ProjectionPolicy(min_accesses=1, weighs_cost=False),
    "landlord-second": ProjectionPolicy(weighs_cost=False),
    "greedy": ProjectionPolicy(greedy_share=1),
    "hybrid": ProjectionPolicy(greedy_share=0.5),
}
BUDGETS = ("memory", "result_cache", "projection_cache", "block_cache")
BENEFITS = ("time", "scan")
# A level of this size gets its share of the memory budget, but no more than this.
AUTOMATIC = "auto"
LARGEST_SHARES = {"result": "64MB", "projection": "40%", "block": "32GB"}


class CacheSettings(msgspec.Struct, frozen=True, kw_only=True):
    memory: str | int | None = None
    result_cache: str | int = AUTOMATIC
    projection_cache: str | int = AUTOMATIC
    block_cache: str | int = AUTOMATIC
    result_policy: str = "gdsf"
    projection_policy: str = "landlord"
    block_policy: str = "lfu"
    projection_benefit: str = "time"

    def __post_init__(self) -> None:
        if self.memory == AUTOMATIC:
            msgspec.structs.force_setattr(self, "memory", None)
        if self.memory is not None:
            Size.parse(self.memory, "memory")
        for level in LARGEST_SHARES:
            self.size(level)
        require_choice("result policy", self.result_policy, RESULT_POLICIES)
        require_choice("projection policy", self.projection_policy, PROJECTION_POLICIES)
        require_choice("block policy", self.block_policy, BLOCK_POLICIES)
        require_choice("projection benefit", self.projection_benefit, BENEFITS)

    def size(self, level: str) -> Size:
        size = (
            LARGEST_SHARES[level] if self.is_automatic(level) else getattr(self, f"{level}_cache")
        )
        return Size.parse(size, f"The {level} cache's size")

    def is_automatic(self, level: str) -> bool:
        return bool(getattr(self, f"{level}_cache") == AUTOMATIC)

    def policy(self, level: str) -> str:
        return str(getattr(self, f"{level}_policy"))


def require_choice(setting: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise SettingError(f"There is no {setting} {value!r}; choose from {', '.join(choices)}.")
