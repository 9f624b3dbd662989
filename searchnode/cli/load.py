"""searchnode load"""

import math
import os
from typing import Annotated, Any

import msgspec
import typer

from searchnode.base.messages import printable
from searchnode.cli import options
from searchnode.cli.output import note, print_json, print_table, progress_bar
from searchnode.errors import SettingError


@options.reads_queries
def load(
    context: typer.Context,
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as http://127.0.0.1:8000.")],
    logs: options.Logs,
    rate: Annotated[
        float | None,
        typer.Option(help="Requests a second, whatever the node does.  [default: a closed loop]"),
    ] = None,
    duration: Annotated[float, typer.Option(help="Seconds; the log repeats if need be.")] = 10,
    connections: Annotated[int, typer.Option(help="Requests at once.", min=1, max=10_000)] = 16,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for one answer.")] = 5,
    log_format: options.LogFormat = None,
    json: options.Json = False,
    report: options.Report = None,
    **_: Any,
) -> None:
    """Send a query log to a running node, and measure it. Fails if no request is answered.

    With --rate, latency counts from when each request was due. A key comes from
    SEARCHNODE_SEARCH_KEY or SEARCHNODE_API_KEY.
    """
    from searchnode.client.connection import Target
    from searchnode.replay import reports, tables
    from searchnode.replay.load import LoadSettings, Second, run_load

    for name, value in {"rate": rate, "duration": duration, "timeout": timeout}.items():
        if value is not None and not 0 < value < math.inf:
            raise SettingError(f"--{name} is {value:g}; it must be a number above 0.")
    key = os.environ.get("SEARCHNODE_SEARCH_KEY") or os.environ.get("SEARCHNODE_API_KEY")
    target = Target(url, key)
    log = options.read_queries(context, logs, report)
    with progress_bar() as bar:
        task = bar.add_task("Starting", total=duration)

        def show(second: Second) -> None:
            text = f"{second.throughput:,.0f} answers and {second.errors:,.0f} errors a second"
            text += f", p99 {second.p99_ms:.2f} ms"
            bar.update(task, completed=second.at, description=text)

        settings = LoadSettings(rate, duration, connections, timeout)
        outcome = run_load(target, log.searches, settings, show)

    subject = f"{log.describe()} sent to {target.url}."
    if report is not None:
        report.write_bytes(reports.load_report(subject, outcome))
        note(f"Wrote {report}")
    if json:
        print_json(msgspec.to_builtins(outcome) | log.facts())
    else:
        print(printable(subject), end="\n\n")
        print_table(tables.load(outcome))
    if not outcome.throughput:
        hint = " Set SEARCHNODE_SEARCH_KEY to the node's key." * (
            "status 401" in outcome.errors_by_kind
        )
        note(f"searchnode: No request was answered with status 200.{hint}")
        raise typer.Exit(1)
