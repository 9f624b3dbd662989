"""What each cache buys over whole logs; and each policy, on the last fifth of the last log."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median
from typing import Any

from benchmarks.page_cache import evict
from benchmarks.workspace import Workspace, print_table
from searchnode.cache.settings import CacheSettings
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.synthetic import synthesize
from searchnode.replay.page import Bars, Lines
from searchnode.replay.runner import Outcome, Replay
from searchnode.replay.study import COMBINATIONS, POLICIES, Setup
from searchnode.request import Search

WARMUP = 0.8
Rows = Iterator[Sequence[Any]]


def run(workspace: Workspace) -> None:
    searches = read_logs(workspace.logs[-1:]).searches[: workspace.max_queries]
    replay = Replay(workspace.our_index(), searches, WARMUP)
    synthetic = [Search(query) for query in synthesize((search.q for search in searches), 0)]
    parts: dict[str, Callable[[], Lines | Bars | None]] = {
        "time": partial(_time_saved, workspace, synthetic),
        "levels": partial(_levels, replay, workspace.rounds),
        "scan": partial(_projection_policies, replay),
        "blocks": partial(_block_policies, replay),
        "results": partial(_result_policies, Replay(replay.directory, synthetic, WARMUP)),
    }
    charts = [parts[name]() for name in workspace.parts or parts]
    workspace.save_plot("policies.svg", list(filter(None, charts)))


def _best(replay: Replay, rounds: int, *settings: CacheSettings) -> list[Outcome]:
    return replay.best_of(rounds, [(each, None) for each in settings])


def _microseconds(seconds: float, outcome: Outcome) -> float:
    return 1e6 * seconds / outcome.queries


def _time_saved(workspace: Workspace, synthetic: list[Search]) -> None:
    """From the first query on, with all building. Of the rounds, the median counts."""
    logs = {log.name: read_logs([log]).searches[: workspace.max_queries] for log in workspace.logs}
    setups = {
        "neither": CacheSettings(result_cache=0, projection_cache=0),
        "results": CacheSettings(projection_cache=0),
        "projections": CacheSettings(result_cache=0),
        "both": CacheSettings(),
    }

    def rows() -> Rows:
        for name, searches in (logs | {"synthetic": synthetic}).items():
            replay = Replay(workspace.our_index(), searches, 0)
            rounds = [replay.side_by_side(*setups.values()) for _ in range(workspace.rounds)]
            ratios = [[run.cpu_seconds / runs[0].cpu_seconds for run in runs] for runs in rounds]
            neither, *_, both = rounds[-1]
            rates = (100 * both.levels[level].hit_rate for level in ("result", "projection"))
            medians = list(map(median, zip(*ratios, strict=True)))
            yield name, _microseconds(neither.cpu_seconds, neither), *medians[1:], *rates

    header = ["", "µs with neither", *list(setups)[1:], "result hits, %", "projection hits, %"]
    print_table("Whole logs: the time with each cache, against neither", header, rows())


def _levels(replay: Replay, rounds: int) -> None:
    def rows(**changes: Any) -> Rows:
        setups = [
            Setup(CacheSettings(**changes)).with_only(levels) for levels in COMBINATIONS.values()
        ]
        warm = _best(replay, rounds, *(setup.settings for setup in setups))
        cold = Replay(replay.directory, [*replay.warming, *replay.measured], WARMUP)
        cold.before_batch = partial(evict, replay.directory)
        for name, setup, run in zip(COMBINATIONS, setups, warm, strict=True):
            times = run.seconds, cold.run(setup.settings).seconds
            yield name, run.blocks_read / run.queries, *(_microseconds(time, run) for time in times)

    header = ["", "blocks a query", "µs warm", "µs evicted"]
    print_table("Levels, at the defaults", header, rows())
    paper = rows(block_cache="10%", projection_benefit="scan")
    print_table("Levels, with a block cache of 10% and the benefit `scan`", header, paper)


def _projection_policies(replay: Replay) -> Bars:
    off = replay.run(CacheSettings(projection_cache=0))

    def rows() -> Rows:
        for policy in POLICIES["projection"]:
            run = replay.run(CacheSettings(projection_policy=policy, projection_benefit="scan"))
            level = run.levels["projection"]
            shares = (size / off.list_bytes for size in (run.list_bytes, level.written_bytes))
            yield policy, *(100 * share for share in shares), level.writes, 100 * level.hit_rate

    print_table(
        "Projection policies at 40%, for `scan`; bytes as a share of the list bytes without them",
        ["", "list bytes, %", "written, %", "writes", "hit rate, %"],
        measured := list(rows()),
    )
    return Bars("Projections: list bytes left, %", {name: left for name, left, *_ in measured})


def _sweep(
    replay: Replay, level: str, sizes: list[str], title: str, measure: Callable[[Outcome], float]
) -> Lines:
    base = Setup(CacheSettings(projection_cache=0))
    series = {
        policy: {size: measure(replay.run(*base.using(level, size, policy))) for size in sizes}
        for policy in POLICIES[level]
    }
    print_table(title, ["", *sizes], ((name, *row.values()) for name, row in series.items()))
    return Lines(title, f"{level} cache", series)


def _block_policies(replay: Replay) -> Lines:
    sizes, title = ["5%", "10%", "20%", "40%"], "Blocks read for each query"
    return _sweep(replay, "block", sizes, title, lambda run: run.blocks_read / run.queries)


def _result_policies(replay: Replay) -> Lines:
    sizes, title = ["256KB", "1MB", "4MB", "16MB"], "Result hit rate, % (synthetic log)"
    return _sweep(replay, "result", sizes, title, lambda run: 100 * run.levels["result"].hit_rate)
