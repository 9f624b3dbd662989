"""What each cache and policy buys: replays of the last log, with 80% of it as warm-up."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from benchmarks.page_cache import evict
from benchmarks.turns import take_turns
from benchmarks.workspace import Workspace, megabytes, print_table
from searchnode.cache.settings import CacheSettings
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.synthetic import synthesize
from searchnode.replay.runner import Outcome, Replay
from searchnode.replay.study import COMBINATIONS, POLICIES, Setup
from searchnode.request import Search

WARMUP = 0.8
Rows = Iterator[Sequence[object]]


def run(workspace: Workspace) -> None:
    searches = read_logs(workspace.logs[-1:]).searches[: workspace.most_queries]
    replay = Replay(workspace.our_index(), searches, WARMUP)
    synthetic = [Search(query) for query in synthesize((search.q for search in searches), 0)]
    parts: dict[str, Callable[[], None]] = {
        "time": partial(_time_saved, replay, workspace.rounds),
        "levels": partial(_levels, replay, workspace.rounds),
        "scan": partial(_projection_policies, replay),
        "blocks": partial(_block_policies, replay),
        "results": partial(_result_policies, Replay(replay.directory, synthetic, WARMUP)),
    }
    for name in workspace.parts or parts:
        parts[name]()


def _best(replay: Replay, rounds: int, *settings: CacheSettings) -> list[Outcome]:
    return replay.best_of(rounds, [(each, None) for each in settings])


def _microseconds(seconds: float, outcome: Outcome) -> float:
    return 1e6 * seconds / outcome.queries


def _time_saved(replay: Replay, rounds: int) -> None:
    """The round with the median ratio counts."""
    played = take_turns(replay, rounds, CacheSettings(projection_cache=0), CacheSettings())
    off, on = played[rounds // 2]
    print_table(
        "The projection cache at the defaults",
        ["", "µs a query", "of it building", "ratio", "hit rate, %", "filled, MB"],
        (
            (
                *(
                    name,
                    _microseconds(run.cpu_seconds, run),
                    _microseconds(run.building_seconds, run),
                ),
                run.cpu_seconds / off.cpu_seconds,
                *(
                    100 * run.levels["projection"].hit_rate,
                    megabytes(run.levels["projection"].bytes),
                ),
            )
            for name, run in (("off", off), ("on", on))
        ),
    )
    print("\nAll ratios:", *(f"{each.ratio:.2f}" for each in played))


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


def _projection_policies(replay: Replay) -> None:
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
        rows(),
    )


def _sweep(
    replay: Replay, level: str, sizes: list[str], measure: Callable[[Outcome], float]
) -> Rows:
    base = Setup(CacheSettings(projection_cache=0) if level == "result" else CacheSettings())
    for policy in POLICIES[level]:
        yield policy, *(measure(replay.run(*base.using(level, size, policy))) for size in sizes)


def _block_policies(replay: Replay) -> None:
    sizes = ["5%", "10%", "20%", "40%"]
    rows = _sweep(replay, "block", sizes, lambda run: run.blocks_read / run.queries)
    print_table("Blocks read a query, by policy and budget", ["", *sizes], rows)


def _result_policies(replay: Replay) -> None:
    sizes = ["256KB", "1MB", "4MB", "16MB"]
    measures: dict[str, Callable[[Outcome], float]] = {
        "Result hit rate, %": lambda run: 100 * run.levels["result"].hit_rate,
        "Postings decoded a query": lambda run: run.postings_decoded / run.queries,
    }
    for title, measure in measures.items():
        rows = _sweep(replay, "result", sizes, measure)
        print_table(f"{title}, on the synthetic log", ["", *sizes], rows)
