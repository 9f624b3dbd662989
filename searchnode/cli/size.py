"""searchnode size"""

from typing import Annotated, Any

import msgspec
import typer

from searchnode.base.disks import Disk
from searchnode.base.messages import printable
from searchnode.base.sizes import format_size
from searchnode.cli import options
from searchnode.cli.output import note, print_json, print_table, progress_bar
from searchnode.index.catalog import read_catalog


@options.reads_queries
def size(
    context: typer.Context,
    directory: options.Directory,
    logs: options.Logs,
    rate: Annotated[float, typer.Option(metavar="N", help="Queries a second.")],
    p99: Annotated[float, typer.Option(metavar="MS", help="The most that it may be.")] = 50,
    disk: options.Disk = None,
    max_workers: Annotated[int, typer.Option(min=1, max=512, metavar="N", help="One a core.")] = 16,
    warmup: Annotated[float, typer.Option(help="The share of the log that is not measured.")] = 0.8,
    log_format: options.LogFormat = None,
    json: options.Json = False,
    report: options.Report = None,
    **_: Any,
) -> None:
    """Find the least memory, and the workers, for a rate and a p99. Fails if none is enough.

    It replays the log with several budgets, and takes this machine's cores for the server's.
    Without --disk, it measures the disk that the index is on.
    """
    from searchnode.replay import reports, tables
    from searchnode.replay.own_disk import measure_disk
    from searchnode.replay.sizing import Sizer

    options.require_positive("rate", rate)
    options.require_positive("p99", p99)
    options.require_share(warmup)
    model = None if disk is None else Disk.parse(disk)
    read_catalog(directory)
    log = options.read_queries(context, logs, report)
    sizer = Sizer(directory, log.searches, warmup, model or measure_disk(directory), max_workers)
    with progress_bar() as bar:
        task = bar.add_task("Replaying", total=len(log.searches))
        sizer.on_run = lambda memory: bar.reset(task, description=f"With {format_size(memory)}")
        sizer.replay.on_progress = lambda queries: bar.advance(task, queries)
        sizing = sizer.size(rate, p99, draws_all=report is not None)

    subject = f"{log.describe()} on {directory}."
    if report is not None:
        report.write_bytes(reports.size_report(subject, sizing))
        note(f"Wrote {report}")
    if json:
        print_json(msgspec.to_builtins(sizing) | log.facts())
    else:
        print(sizing.verdict, printable(subject), sep="\n\n")
        for rows in tables.sized(sizing), tables.sizes(sizing):
            print()
            print_table(rows)
    if sizing.memory_bytes is None:
        raise typer.Exit(1)
