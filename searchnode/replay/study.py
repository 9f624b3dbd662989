"""Which replays to run: the settings as given, sweeps around them, and each level's share."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from searchnode.cache.settings import (
    BLOCK_POLICIES,
    PROJECTION_POLICIES,
    RESULT_POLICIES,
    CacheSettings,
)
from searchnode.errors import SettingError
from searchnode.native.base.counters import LEVELS
from searchnode.replay.nature import cost_by_length
from searchnode.replay.runner import CLAIRVOYANT, Outcome, Replay
from searchnode.request import split_names

EVERY_POLICY = "all"
POLICIES = {
    "result": list(RESULT_POLICIES),
    "projection": list(PROJECTION_POLICIES),
    "block": [*BLOCK_POLICIES, CLAIRVOYANT],
}
# What a report sweeps if nothing else is asked for. The sizes go from the one in use down, and up
# until the hit rate gains less than so much, by this factor.
USUAL_POLICIES = {
    "result": POLICIES["result"],
    "projection": ["landlord", "landlord-second"],
    "block": ["lfu", "lru", CLAIRVOYANT],
}
LEVEL_OFF, STEP, STEPS_DOWN, MAX_STEPS_UP = 0.01, 4, 3, 8
SMALLEST_SWEPT = 16 << 10
# The comparison of Long and Suel (2005).
COMBINATIONS = {
    "no cache": (),
    "result": ("result",),
    "result + projection": ("result", "projection"),
    "result + block": ("result", "block"),
    "all three": LEVELS,
}


class Setup(NamedTuple):
    settings: CacheSettings
    is_clairvoyant: bool = False

    def using(self, level: str, size: str, policy: str) -> "Setup":
        changes = {f"{level}_cache": size}
        is_clairvoyant = policy == CLAIRVOYANT if level == "block" else self.is_clairvoyant
        if level != "block" or not is_clairvoyant:
            changes[f"{level}_policy"] = policy
        return Setup(CacheSettings(**asdict(self.settings) | changes), is_clairvoyant)

    def with_only(self, levels: tuple[str, ...]) -> "Setup":
        off = {f"{level}_cache": "0" for level in LEVELS if level not in levels}
        return Setup(replace(self.settings, **off), self.is_clairvoyant and "block" in levels)


class Findings(msgspec.Struct):
    outcome: Outcome
    sweeps: dict[str, list[Outcome]]
    contributions: dict[str, Outcome]
    uncached_ms_by_length: dict[int, float]


class Study:
    """Each size and policy in `options` may be a list with commas, whose first is the main one.

    A level is swept by itself, over its sizes and policies, with the others at their main ones.
    A plan fixes the memory budgets, so with one a report runs nothing by itself.
    """

    def __init__(
        self, options: Mapping[str, str], is_for_report: bool, has_plan: bool = False
    ) -> None:
        is_for_report &= not has_plan
        given = {name: options[name] for name in ("memory", "projection_benefit")}
        self.main = Setup(CacheSettings(**given))
        asked = {}
        for level in LEVELS:
            sizes = split_names(options[f"{level}_cache"]) or [""]
            policies = split_names(options[f"{level}_policy"]) or [""]
            if policies == [EVERY_POLICY]:
                policies = POLICIES[level]
            self.main = self.main.using(level, sizes[0], policies[0])
            if has_plan and level != "projection" and len(sizes) > 1:
                raise SettingError(f"A plan sets the {level} cache's size, so it cannot be swept.")
            if len(sizes) * len(policies) > 1:
                asked[level] = sizes, policies
        self._sweeps = {
            level: [self.main.using(level, size, policy) for policy in policies for size in sizes]
            for level, (sizes, policies) in asked.items()
        }
        self._is_usual = is_for_report and not asked
        self._outcomes: dict[Setup, Outcome] = {}
        self._combinations = {
            name: self.main.with_only(levels)
            for name, levels in (COMBINATIONS if is_for_report else {}).items()
        }

    @property
    def passes(self) -> int:
        """Over the log; for a report, roughly."""
        usual = (STEPS_DOWN + 1) * (1 + sum(map(len, USUAL_POLICIES.values())))
        return sum(1 + each.is_clairvoyant for each in set(self._setups())) + usual * self._is_usual

    def run(self, replay: Replay) -> Findings:
        outcomes, by_length = self._outcomes, {}
        for setup in dict.fromkeys(self._setups()):
            outcomes[setup] = replay.run(*setup)
            if setup == self._combinations.get("no cache"):
                by_length = cost_by_length(replay.measured, replay.times_ms)
        for level in LEVELS if self._is_usual else ():
            self._sweeps[level] = self._usual_sweep(replay, level)
        return Findings(
            outcomes[self.main],
            {level: [outcomes[setup] for setup in sweep] for level, sweep in self._sweeps.items()},
            {name: outcomes[setup] for name, setup in self._combinations.items()},
            by_length,
        )

    def _usual_sweep(self, replay: Replay, level: str) -> list[Setup]:
        def run(size: int, policy: str) -> Setup:
            if (setup := base.using(level, str(size), policy)) not in self._outcomes:
                self._outcomes[setup] = replay.run(*setup)
            return setup

        def gains(size: int) -> bool:
            now, then = (
                self._outcomes[run(s, policies[0])].levels[level] for s in (size, size // STEP)
            )
            is_full = now.evictions or now.rejections or now.bytes > 0.9 * now.capacity_bytes
            return bool(is_full) and (
                now.hit_rate < LEVEL_OFF or now.hit_rate - then.hit_rate > LEVEL_OFF
            )

        main, base = self._outcomes[self.main].levels, self._with_room()
        policies = list(dict.fromkeys([self.main.settings.policy(level), *USUAL_POLICIES[level]]))
        in_use = main[level].capacity_bytes
        top = max(min(in_use, main[level].bytes * STEP // 2), SMALLEST_SWEPT * STEP**STEPS_DOWN)
        sizes = [top // STEP**steps for steps in range(STEPS_DOWN, -1, -1)]
        while len(sizes) <= STEPS_DOWN + MAX_STEPS_UP and gains(sizes[-1]):
            sizes.append(sizes[-1] * STEP)
        sizes = [size for size in sizes if not 0.9 < in_use / size < 1.1]
        return [run(size, policy) for policy in policies for size in sorted({*sizes, in_use} - {0})]

    def _with_room(self) -> Setup:
        """Each level keeps the size that it got, and no budget holds back the one that is swept."""
        levels = self._outcomes[self.main].levels
        sizes = {f"{level}_cache": str(levels[level].capacity_bytes) for level in LEVELS}
        return self.main._replace(settings=replace(self.main.settings, memory=None, **sizes))

    def _setups(self) -> Iterator[Setup]:
        yield self.main
        yield from self._combinations.values()
        for sweep in self._sweeps.values():
            yield from sweep
