"""Every strategy of `searchnode tune` beside the dynamic caches, on queries it has not seen."""

import gc
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from benchmarks import plan_memory
from benchmarks.turns import take_turns
from benchmarks.workspace import SEARCHNODE, Workspace, print_table
from searchnode.cache.settings import BLOCK_POLICIES, CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.index.catalog import read_catalog
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.synthetic import synthesize
from searchnode.native.store.policy import Policy
from searchnode.replay.page import Lines
from searchnode.replay.runner import Replay
from searchnode.request import Search
from searchnode.tuning.calibration import PAPERS
from searchnode.tuning.forecast import Dynamic, held_by, mean_cost
from searchnode.tuning.model import Query
from searchnode.tuning.strategies import STRATEGIES
from searchnode.tuning.tuner import Tuned, Tuner, without_plan

SHARES = (0.01, 0.05, 0.2, 0.5)
SIZES = [f"{share:.0%}" for share in SHARES]
TRAINING, COLD_QUERIES = 0.8, 5000
CLAIMS = {
    "list hit rate, ": "List hit rate, %",
    "mixed saves ": "Cost that mixed order saves, %",
    "best pfbt saves ": "Cost that the integrated cache saves, %",
}
PLOTTED = ("qtfdf", "fxs", "two-level", "three-level", "mixed", "pfbt-mwm-sf")


def run(workspace: Workspace) -> None:
    gc.disable()  # As the command does.
    index = workspace.our_index("searchnode-full", ())
    budgets = [int(share * read_catalog(index).posting_bytes) for share in SHARES]
    logs = {log.name: read_logs([log]).searches[: workspace.max_queries] for log in workspace.logs}
    real = list(logs.values())[-1]
    logs["synthetic"] = [Search(q) for q in synthesize((s.q for s in real[: len(real) // 2]), 0)]
    parts, plots = workspace.parts or ("cold", "memory", "strategies", "papers", "tuning"), []
    claims = {}
    for name, searches in logs.items():
        if "cold" in parts:
            _default_plan(name, index, searches, budgets, workspace.rounds)
        if "memory" in parts:
            plan_memory.run(name, index, Tuner(index, searches, TRAINING), budgets, workspace)
        if "strategies" in parts:
            plots.append(_strategies(name, index, searches, budgets, workspace.rounds))
        if "papers" in parts:
            claims[name] = _papers(name, Tuner(index, searches, TRAINING, PAPERS), budgets)
    workspace.save_plot("strategies.svg", plots)
    workspace.save_plot("claims.svg", claims.get(workspace.logs[-1].name, []))
    if "tuning" in parts:
        _time_tuning(workspace, index)


def _strategies(
    name: str, index: Path, searches: list[Search], budgets: list[int], rounds: int
) -> Lines:
    """The dynamic caches have the whole earlier part of the log to warm up on. All take turns."""
    tuner = Tuner(index, searches, TRAINING)
    times: dict[str, list[float]] = {strategy: [] for strategy in STRATEGIES}
    blocks: dict[str, list[float]] = {strategy: [] for strategy in STRATEGIES}
    for budget in budgets:
        settings = CacheSettings(projection_cache=0, **without_plan(budget)._asdict())
        warm = Replay(index, searches, TRAINING, reads_documents=True)
        planned = Replay(index, tuner.later, 0, reads_documents=True)
        setups = [
            (settings, tuner.tune(budget, [each], is_static=True).plan) for each in STRATEGIES
        ]
        turns = [(warm.run(settings), *planned.best_of(1, setups)) for _ in range(rounds)]
        dynamic, *runs = (
            min(each, key=lambda outcome: outcome.cpu_seconds) for each in zip(*turns, strict=True)
        )
        for strategy, outcome in zip(STRATEGIES, runs, strict=True):
            times[strategy].append(outcome.cpu_seconds / dynamic.cpu_seconds)
            blocks[strategy].append(outcome.blocks_read / max(dynamic.blocks_read, 1))
    print_table(
        f"{name}: time / blocks read, each against the warm dynamic caches",
        ["", *SIZES],
        (
            (k, *(f"{t:.2f} / {b:.2f}" for t, b in zip(times[k], blocks[k], strict=True)))
            for k in times
        ),
    )
    series = {strategy: dict(zip(SIZES, blocks[strategy], strict=True)) for strategy in PLOTTED}
    return Lines(f"{name.removesuffix('.txt.xz')}: blocks against dynamic", "memory", series)


def _default_plan(
    name: str, index: Path, searches: list[Search], budgets: list[int], rounds: int
) -> None:
    tuner = Tuner(index, searches, TRAINING)
    disk = CacheSettings().size("projection").in_bytes(read_catalog(index).posting_bytes)

    def rows() -> Iterator[Sequence[object]]:
        for size, budget in zip(SIZES, budgets, strict=True):
            whole = tuner.tune(budget, disk=disk).plan
            for plan in (whole, replace(whole, projections=[])):
                figures = _from_cold(index, tuner.later, plan, rounds)
                yield size, plan.strategy, len(plan.projections), *figures

    print_table(
        f"{name}: the default plan against none, from a cold start and with projections on",
        [
            "",
            "strategy",
            "pairs on disk",
            f"blocks, first {COLD_QUERIES:,}, %",
            "time afterwards",
            "in all rounds",
            "seconds to load",
        ],
        rows(),
    )


def _from_cold(
    index: Path, later: Sequence[Search], plan: CachePlan, rounds: int
) -> tuple[float, float, str, float]:
    """The round with the median ratio counts."""
    settings = CacheSettings(**without_plan(plan.memory)._asdict())
    first = min(COLD_QUERIES, len(later) // 2)
    [(without, planned)] = take_turns(Replay(index, later[:first], 0), 1, settings, settings, plan)
    assert planned.plan is not None
    blocks = 100 * planned.blocks_read / max(without.blocks_read, 1)
    rest = Replay(index, later, first / len(later), reads_documents=True)
    ratios = [each.ratio for each in take_turns(rest, rounds, settings, settings, plan)]
    return blocks, ratios[rounds // 2], f"{ratios[0]:.2f} to {ratios[-1]:.2f}", planned.plan.seconds


def _papers(name: str, tuner: Tuner, budgets: list[int]) -> list[Lines]:
    """As the papers have it: simulated, for whole lists that come from a disk."""
    log, survey = tuner.later_queries, tuner.survey

    def tuned(strategy: str, budget: int, is_raw: bool = False) -> Tuned:
        return tuner.tune(budget, [strategy], is_raw, is_static=True)

    def cost(strategy: str, budget: int, is_raw: bool = False) -> float:
        held = held_by(tuned(strategy, budget, is_raw).selection, survey)
        return mean_cost(log, held, Dynamic(), survey)

    def rows() -> Iterator[Sequence[Any]]:
        terms = [term for query in log for term in query.fetching]
        for strategy in ("qtfdf", "qtf"):
            lists = (tuned(strategy, budget).selection["list"] for budget in budgets)
            rates = (sum(term in held for term in terms) / len(terms) for held in lists)
            yield f"list hit rate, {strategy}", *(100 * rate for rate in rates)
        for policy in ("lru", "lfu"):
            rates = (_list_hit_rate(BLOCK_POLICIES[policy](b), tuner, log) for b in budgets)
            yield f"list hit rate, {policy}", *(100 * rate for rate in rates)
        mixed = [cost("mixed", budget) for budget in budgets]
        for fixed in ("two-level", "three-level"):
            gains = (1 - own / cost(fixed, b) for own, b in zip(mixed, budgets, strict=True))
            yield f"mixed saves over {fixed}", *(100 * gain for gain in gains)
        pairings = [strategy for strategy in STRATEGIES if strategy.startswith("pfbt")]
        for is_raw in (False, True):
            best = (min(cost(each, b, is_raw) for each in pairings) for b in budgets)
            gains = (1 - own / cost("fxs", b, is_raw) for own, b in zip(best, budgets, strict=True))
            yield f"best pfbt saves over fxs{', raw' * is_raw}", *(100 * gain for gain in gains)

    measured = list(rows())
    print_table(f"{name}: the papers' claims under their disk model, %", ["", *SIZES], measured)
    return [
        Lines(
            title,
            "memory",
            {
                row[0].removeprefix(start): dict(zip(SIZES, row[1:], strict=True))
                for row in measured
                if row[0].startswith(start)
            },
        )
        for start, title in CLAIMS.items()
    ]


def _list_hit_rate(policy: Policy, tuner: Tuner, later: Sequence[Query]) -> float:
    """Of a dynamic cache of whole lists, after the earlier part of the log."""
    keys: dict[str, int] = {}

    def is_hit(term: str) -> bool:
        key = keys.setdefault(term, len(keys))
        if not (was_cached := policy.use(key)):
            policy.offer(key, tuner.survey.list_size(term))
        return was_cached

    for log in (tuner.earlier_queries, later):
        hits = [is_hit(term) for query in log for term in query.fetching]
    return sum(hits) / len(hits)


def _time_tuning(workspace: Workspace, index: Path) -> None:
    def seconds(size: str) -> float:
        options = ["--memory", size, "--out", str(workspace.folder / "plan.json")]
        started = time.perf_counter()
        command = [*SEARCHNODE, "tune", str(index), str(workspace.logs[-1]), *options]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started

    rows = ((size, seconds(size)) for size in (SIZES[0], SIZES[-1]))
    print_table(f"`searchnode tune` on {workspace.logs[-1].name}", ["", "seconds"], rows)
