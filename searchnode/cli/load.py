"""searchnode load"""

import math
import os
import random
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from searchnode.base.messages import printable
from searchnode.cli import options
from searchnode.cli.output import note, print_json, print_table, progress_bar
from searchnode.errors import SettingError
from searchnode.ingest.queries.logs import Log
from searchnode.ingest.queries.times import schedule
from searchnode.request import Search

if TYPE_CHECKING:
    from searchnode.replay.load import LoadOutcome, LoadSettings

# After the log's last time, in which that query can still be sent.
LAST_MOMENT = 0.1


@options.reads_queries
def load(
    context: typer.Context,
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as http://127.0.0.1:8000.")],
    logs: options.Logs,
    rate: Annotated[
        float | None,
        typer.Option(help="Requests a second, whatever the node does.  [default: a closed loop]"),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Send at the log's own times, X times as fast."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            help="Seconds; the log repeats if need be.  [default: 10, or with --speed all]"
        ),
    ] = None,
    warmup: Annotated[
        float, typer.Option(metavar="SECONDS", help="Send for so long first, and do not count it.")
    ] = 0,
    start: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The first query.  [default: at random]")
    ] = None,
    connections: Annotated[int, typer.Option(help="Requests at once.", min=1, max=10_000)] = 16,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for one answer.")] = 5,
    max_p99: Annotated[float | None, typer.Option(metavar="MS", help="Fail above it.")] = None,
    max_errors: Annotated[
        float, typer.Option(metavar="SHARE", help="Fail above it; partial answers count.")
    ] = 0.5,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="An earlier run's --json, to compare.")
    ] = None,
    log_format: options.LogFormat = None,
    json: options.Json = False,
    report: options.Report = None,
    **_: Any,
) -> None:
    """Send a query log to a running node, and measure it.

    With --rate or --speed, latency counts from when each request was due. A key comes from
    SEARCHNODE_SEARCH_KEY or SEARCHNODE_API_KEY.
    """
    from searchnode.client.connection import Target
    from searchnode.replay import reports, tables
    from searchnode.replay.load import Second, run_load

    _check(context.params)
    earlier = _read_baseline(baseline) if baseline else None
    key = os.environ.get("SEARCHNODE_SEARCH_KEY") or os.environ.get("SEARCHNODE_API_KEY")
    target = Target(url, key)
    log = options.read_queries(context, logs, report)
    searches, settings = _planned(log, context.params)
    with progress_bar() as bar:
        task = bar.add_task("Warming up" if warmup else "Starting", total=settings.duration)

        def show(second: Second) -> None:
            text = f"{second.throughput:,.0f} answers and {second.errors:,.0f} errors a second"
            text += f", p99 {second.p99_ms:.2f} ms"
            bar.update(task, completed=second.at, description=text)

        outcome = run_load(target, searches, settings, show)

    subject = f"{log.describe()} sent to {target.url}."
    if report is not None:
        report.write_bytes(reports.load_report(subject, outcome, earlier))
        note(f"Wrote {report}")
    if json:
        compared = {"baseline": tables.compared(earlier, outcome)} if earlier else {}
        print_json(msgspec.to_builtins(outcome) | log.facts() | compared)
    else:
        print(printable(subject), end="\n\n")
        print_table(tables.load(outcome))
        if earlier:
            print()
            print_table(tables.comparison(earlier, outcome))
    if earlier and (earlier.rate, earlier.connections) != (rate, connections):
        note("The baseline had another --rate or --connections.")
    if failure := _failure(outcome, max_p99, max_errors):
        note(f"searchnode: {failure}")
        raise typer.Exit(1)


def _check(given: dict[str, Any]) -> None:
    for name in ("rate", "speed", "duration", "timeout", "max_p99"):
        options.require_positive(name, given[name])
    if not 0 <= given["warmup"] < math.inf:
        raise SettingError(f"--warmup is {given['warmup']:g}; give seconds, 0 or more.")
    if not 0 <= given["max_errors"] <= 1:
        raise SettingError(f"--max-errors is {given['max_errors']:g}; give a share from 0 to 1.")
    if given["rate"] and given["speed"]:
        raise SettingError("Give --rate or --speed, not both.")


def _planned(log: Log, given: dict[str, Any]) -> tuple[list[Search], "LoadSettings"]:
    """A run that began where the last one did would measure the result cache."""
    from searchnode.replay.load import LoadSettings

    start, speed, warmup = given["start"], given["speed"], given["warmup"]
    if (start or 0) > len(log.searches):
        raise SettingError(f"--start is {start:,}, but the log has {len(log.searches):,} queries.")
    first = start - 1 if start else 0 if speed else random.randrange(len(log.searches))
    searches, duration, times = log.searches, given["duration"] or 10, None
    if speed:
        planned = schedule(log.times)
        searches = [log.searches[place] for _, place in planned]
        times = [(at - planned[first][0]) / speed for at, _ in planned[first:]]
        if times[-1] < warmup:
            raise SettingError(f"At that speed the log takes {times[-1]:g} s, less than --warmup.")
        duration = min(given["duration"] or math.inf, times[-1] - warmup + LAST_MOMENT)
    limits = given["connections"], given["timeout"]
    return searches, LoadSettings(given["rate"], duration, *limits, warmup, first, times)


def _read_baseline(path: Path) -> "LoadOutcome":
    from searchnode.replay.load import LoadOutcome

    try:
        return msgspec.json.decode(path.read_bytes(), type=LoadOutcome)
    except (ValueError, RecursionError) as error:
        raise SettingError(f"{path} is not what `load --json` prints: {error}.") from None


def _failure(outcome: "LoadOutcome", max_p99: float | None, max_errors: float) -> str | None:
    if not outcome.throughput:
        needs_key = "status 401" in outcome.errors_by_kind
        hint = " Set SEARCHNODE_SEARCH_KEY to the node's key." * needs_key
        return f"No request was answered with status 200.{hint}"
    if outcome.failed_share > max_errors:
        share = f"{outcome.failed_share:.2%} of the requests failed or were partial"
        return f"{share}; --max-errors allows {max_errors:.2%}."
    if max_p99 is not None and outcome.latency_ms.p99 > max_p99:
        return f"The p99 is {outcome.latency_ms.p99:.3f} ms; --max-p99 allows {max_p99:g}."
    return None
