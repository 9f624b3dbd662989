"""searchnode tune"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from searchnode.base.messages import printable
from searchnode.base.sizes import Size, format_size, physical_memory
from searchnode.cache.settings import LARGEST_SHARES, CacheSettings, require_choice
from searchnode.cache.static.plan import CachePlan
from searchnode.cli import options
from searchnode.cli.output import counted, note, print_json, print_table, progress_bar
from searchnode.errors import SettingError
from searchnode.index.catalog import read_catalog
from searchnode.tuning.strategies import STRATEGIES

if TYPE_CHECKING:
    from searchnode.replay.runner import Outcome
    from searchnode.tuning.tuner import Prediction

BEST = "best"
COSTS = ("measured", "disk")
ROUNDS = 2
SMALLEST_MEMORY = 256


@options.reads_queries
def tune(
    context: typer.Context,
    directory: options.Directory,
    logs: options.Logs,
    memory: Annotated[
        str, typer.Option(metavar="SIZE", help="For all memory caches: 256MB, or 20% of postings.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The plan, for serve --plan.")],
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join([BEST, *STRATEGIES])}.")
    ] = BEST,
    costs: Annotated[
        str, typer.Option(metavar="NAME", help="measured here, or disk: a spinning one.")
    ] = COSTS[0],
    train: Annotated[float, typer.Option(help="The share of the log to train on.")] = 0.8,
    static: Annotated[bool, typer.Option("--static", help="Plan 3/4 of the memory.")] = False,
    raw: Annotated[bool, typer.Option("--raw", help="Hold lists uncompressed.")] = False,
    projection_cache: Annotated[
        str, typer.Option(metavar="SIZE", help="The disk that the node has for term pairs, or 0.")
    ] = LARGEST_SHARES["projection"],
    log_format: options.LogFormat = None,
    json: options.Json = False,
    **_: Any,
) -> None:
    """Plan the caches from a query log, so that a node is warm from its first query.

    Trains on the earlier part of the log, and checks the plan on the later part.
    """
    from searchnode.replay.runner import Replay
    from searchnode.tuning.calibration import DISK
    from searchnode.tuning.tuner import Tuner, without_plan

    require_choice("strategy", strategy, [BEST, *STRATEGIES])
    require_choice("cost model", costs, COSTS)
    if not 0 < train < 1:
        raise SettingError(f"--train is {train}; it must be between 0 and 1.")
    catalog = read_catalog(directory)
    budget = Size.parse(memory, "--memory").in_bytes(catalog.posting_bytes)
    disk = Size.parse(projection_cache, "--projection-cache").in_bytes(catalog.posting_bytes)
    if not catalog.documents or budget < SMALLEST_MEMORY:
        size, documents = format_size(budget), counted(catalog.documents, "document")
        raise SettingError(
            f"With {size} of memory and {documents}, there is nothing to plan. "
            f"It takes {SMALLEST_MEMORY} bytes and a document."
        )
    options.require_other_file(out, logs)
    log = options.read_queries(context, logs)
    gc.disable()  # A survey is millions of objects without a cycle, which it would walk in vain.
    with progress_bar() as bar:
        task = bar.add_task("Running the queries", total=int(train * len(log.searches)))
        given = DISK if costs == "disk" else None
        tuner = Tuner(directory, log.searches, train, given, lambda: bar.advance(task))
        bar.update(task, description="Planning")
        names = list(STRATEGIES) if strategy == BEST else [strategy]
        bar.reset(task, total=len(names) + 2)
        tuned = tuner.tune(budget, bar.track(names, task_id=task), raw, static, disk)
        tuned.plan.write(out)
        bar.update(task, description="Checking the plan")
        prediction = tuner.predict(tuned)
        replay = Replay(directory, tuner.later, 0, reads_documents=True)
        settings = CacheSettings(projection_cache=disk, **without_plan(budget)._asdict())
        without, planned = replay.best_of(ROUNDS, [(settings, None), (settings, tuned.plan)])

    note(f"Wrote {out}")
    if budget > physical_memory():
        note(f"The plan is for more memory than this machine's {format_size(physical_memory())}.")
    if planned.cpu_seconds >= without.cpu_seconds and planned.blocks_read >= without.blocks_read:
        note("On this log the plan saves neither time nor blocks, so a node can do without it.")
    elif planned.cpu_seconds >= without.cpu_seconds:
        note("The plan saves blocks but no time here. It is for an index beyond the page cache.")
    if json:
        summary = {"strategy": tuned.plan.strategy, "memory": budget, "tried": tuned.tried}
        summary |= {"predicted": prediction, "without_plan": without, "with_plan": planned}
        return print_json(msgspec.to_builtins(summary) | log.facts())
    print(
        printable(
            f"{log.describe()}: trained on the first {len(tuner.earlier):,}, checked on the last "
            f"{len(tuner.later):,}. The strategy is {tuned.plan.strategy}."
        )
    )
    for rows in (_split(tuned.plan), _gain(prediction, without, planned), _decay(prediction)):
        print()
        print_table(rows)
    if tuned.plan.projections:
        filled, whole = format_size(planned.levels["projection"].bytes), format_size(disk)
        print(f"\nWith the plan, the projection cache took {filled} of its {whole} on disk.")
    return None


def _split(plan: CachePlan) -> list[list[Any]]:
    parts = [(level, f"{len(each.items):,}", each.bytes) for level, each in plan.sections.items()]
    parts += [("result, dynamic", "", plan.result_cache), ("block, dynamic", "", plan.block_cache)]
    if plan.projections:
        parts.append(
            ("directory of pairs on disk", f"{len(plan.projections):,}", plan.directory_bytes)
        )
    rows = [[*part, format_size(size), f"{size / plan.memory:.0%}"] for *part, size in parts]
    return [["level", "items", "memory", "share"], *rows]


def _gain(prediction: "Prediction", without: "Outcome", planned: "Outcome") -> list[list[Any]]:
    runs = (without, planned)
    pairs = {
        "microseconds, predicted": (prediction.nanoseconds_without, prediction.nanoseconds_with),
        "microseconds, measured": [1e9 * run.cpu_seconds / max(run.queries, 1) for run in runs],
        "blocks read, measured": [1e3 * run.blocks_read / max(run.queries, 1) for run in runs],
    }
    return [["a query, from a cold start", "no plan", "this plan", "gain"]] + [
        [name, f"{old / 1e3:,.2f}", f"{new / 1e3:,.2f}", f"{1 - new / old:.0%}" if old else ""]
        for name, (old, new) in pairs.items()
    ]


def _decay(prediction: "Prediction") -> list[list[Any]]:
    return [
        ["planned hits, by fifth of the later part", *range(1, len(prediction.decay) + 1)],
        ["queries", *(f"{rates.answers:.1%}" for rates in prediction.decay)],
        ["lists of the other queries", *(f"{rates.lists:.1%}" for rates in prediction.decay)],
    ]
