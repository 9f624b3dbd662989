"""searchnode tune"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from searchnode.base.disks import Disk
from searchnode.base.messages import printable
from searchnode.base.sizes import Size, format_size, physical_memory
from searchnode.cache.settings import LARGEST_SHARES, require_choice
from searchnode.cache.static.plan import CachePlan
from searchnode.cli import options
from searchnode.cli.output import counted, note, print_json, print_table, progress_bar
from searchnode.errors import SettingError
from searchnode.index.catalog import read_catalog
from searchnode.tuning.strategies import STRATEGIES

if TYPE_CHECKING:
    from searchnode.tuning.checking import Check
    from searchnode.tuning.tuner import Prediction

BEST = "best"
COSTS = ("measured", "disk")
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
    disk: options.Disk = None,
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

    Trains on the earlier part of the log, and checks the plan on the later part. With --disk,
    it does both for a node whose index does not fit in memory.
    """
    from searchnode.tuning.calibration import DISK
    from searchnode.tuning.checking import check
    from searchnode.tuning.tuner import Tuner

    require_choice("strategy", strategy, [BEST, *STRATEGIES])
    require_choice("cost model", costs, COSTS)
    model = None if disk is None else Disk.parse(disk)
    if model is not None and costs != COSTS[0]:
        raise SettingError(f"--disk and --costs {costs} each say what a read costs; give only one.")
    if not 0 < train < 1:
        raise SettingError(f"--train is {train}; it must be between 0 and 1.")
    catalog = read_catalog(directory)
    budget = Size.parse(memory, "--memory").in_bytes(catalog.posting_bytes)
    store = Size.parse(projection_cache, "--projection-cache").in_bytes(catalog.posting_bytes)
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
        tuner = Tuner(directory, log.searches, train, given, lambda: bar.advance(task), model)
        bar.update(task, description="Planning")
        names = list(STRATEGIES) if strategy == BEST else [strategy]
        bar.reset(task, total=len(names) + 2)
        tuned = tuner.tune(budget, bar.track(names, task_id=task), raw, static, store)
        tuned.plan.write(out)
        bar.update(task, description="Checking the plan")
        prediction = tuner.predict(tuned)
        checked = check(directory, tuner.later, tuned.plan, store, model)

    note(f"Wrote {out}")
    if budget > physical_memory():
        note(f"The plan is for more memory than this machine's {format_size(physical_memory())}.")
    if warning := _warning(checked):
        note(warning)
    if json:
        summary = {"strategy": tuned.plan.strategy, "memory": budget, "tried": tuned.tried}
        summary |= {"predicted": prediction, "measured": _measured(checked)}
        summary |= {"without_plan": checked.without, "with_plan": checked.planned}
        summary["gain"] = {
            "predicted": _saved(prediction.nanoseconds_without, prediction.nanoseconds_with),
            "measured": _saved(*checked.nanoseconds),
        }
        if model is not None:
            summary["disk"] = model._asdict() | {"request_nanoseconds": checked.price}
            summary["node_memory"] = checked.memory
        return print_json(msgspec.to_builtins(summary) | log.facts())
    print(
        printable(
            f"{log.describe()}: trained on the first {len(tuner.earlier):,}, checked on the last "
            f"{len(tuner.later):,}. The strategy is {tuned.plan.strategy}."
        )
    )
    for rows in (_split(tuned.plan), _gain(prediction, checked), _decay(prediction)):
        print()
        print_table(rows)
    if checked.memory is not None:
        print(
            f"\nBoth nodes had {format_size(checked.memory)} of memory in all, and read directly. "
            f"A request counts as {checked.price / 1e3:,.0f} microseconds."
        )
    if tuned.plan.projections:
        filled, whole = format_size(checked.planned.levels["projection"].bytes), format_size(store)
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


def _warning(checked: "Check") -> str | None:
    old, new = checked.nanoseconds
    if new < old:
        return None
    if checked.price:
        return "On this log and this disk the plan saves no time, so a node can do without it."
    if checked.planned.blocks_read >= checked.without.blocks_read:
        return "On this log the plan saves neither time nor blocks, so a node can do without it."
    return "The plan saves blocks but no time here. It is for an index beyond the page cache."


def _saved(old: float, new: float) -> float:
    return 1 - new / old if old else 0


def _measured(checked: "Check") -> dict[str, float]:
    """Named as in a prediction."""
    runs = (checked.without, checked.planned)
    blocks = [run.blocks_read / max(run.queries, 1) for run in runs]
    names = ("nanoseconds_without", "nanoseconds_with", "reads_without", "reads_with")
    reads = checked.requests if checked.price else blocks
    return dict(zip(names, [*checked.nanoseconds, *reads], strict=True))


def _gain(prediction: "Prediction", checked: "Check") -> list[list[Any]]:
    sources = {"predicted": msgspec.structs.asdict(prediction), "measured": _measured(checked)}
    reads = "disk requests" if checked.price else "blocks read"
    rows: list[list[Any]] = [["a query, from a cold start", "no plan", "this plan", "gain"]]
    for name, key, unit in (("microseconds", "nanoseconds", 1e3), (reads, "reads", 1)):
        for source, figures in sources.items():
            old, new = figures[f"{key}_without"] / unit, figures[f"{key}_with"] / unit
            gain = f"{_saved(old, new):.0%}" if old else ""
            rows.append([f"{name}, {source}", f"{old:,.2f}", f"{new:,.2f}", gain])
    return rows


def _decay(prediction: "Prediction") -> list[list[Any]]:
    return [
        ["planned hits, by fifth of the later part", *range(1, len(prediction.decay) + 1)],
        ["queries", *(f"{rates.answers:.1%}" for rates in prediction.decay)],
        ["lists of the other queries", *(f"{rates.lists:.1%}" for rates in prediction.decay)],
    ]
