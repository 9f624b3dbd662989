"""searchnode replay, and searchnode synthesize"""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from searchnode.base.disks import Disk
from searchnode.base.messages import printable
from searchnode.cache.settings import CacheSettings
from searchnode.cli import options
from searchnode.cli.options import DEFAULTS, setting
from searchnode.cli.output import counted, note, print_json, print_table, progress_bar
from searchnode.index.catalog import read_catalog

UNLIMITED = CacheSettings(result_cache="1GB", result_policy="lru", projection_cache=0)


@options.reads_queries
def replay(
    context: typer.Context,
    directory: options.Directory,
    logs: options.Logs,
    warmup: Annotated[float, setting("warmup", "The share of the log that is not measured.")] = 0.8,
    memory: options.Memory = None,
    disk: options.Disk = None,
    result_cache: options.ResultCache = str(DEFAULTS.result_cache),
    projection_cache: options.ProjectionCache = str(DEFAULTS.projection_cache),
    block_cache: options.BlockCache = str(DEFAULTS.block_cache),
    result_policy: options.ResultPolicy = DEFAULTS.result_policy,
    projection_policy: options.ProjectionPolicy = DEFAULTS.projection_policy,
    block_policy: options.BlockPolicy = DEFAULTS.block_policy,
    projection_benefit: options.ProjectionBenefit = DEFAULTS.projection_benefit,
    plan: options.Plan = None,
    documents: Annotated[
        bool, typer.Option(help="Read the documents and make each response, as a server does.")
    ] = True,
    log_format: options.LogFormat = None,
    json: options.Json = False,
    report: options.Report = None,
    **_: Any,
) -> None:
    """Run a query log through empty caches, and show what each one buys.

    To sweep a level, list its sizes or policies with commas, or ask for the policy `all`:
    --block-cache 5%,10%,20% --block-policy lfu,lru,clairvoyant. The first of each is the main run.
    """
    from searchnode.replay import reports, tables
    from searchnode.replay.nature import nature_of
    from searchnode.replay.runner import Replay
    from searchnode.replay.study import Study

    options.require_share(warmup)
    study = Study(options.cache_options(context), report is not None, plan is not None)
    model = None if disk is None else Disk.parse(disk)
    read_catalog(directory)
    log = options.read_queries(context, logs, report)
    runner = Replay(directory, log.searches, warmup, documents, model, is_served=True)
    runner.plan = options.read_plan(context)
    with progress_bar() as bar:
        task = bar.add_task("Replaying", total=study.passes * len(log.searches))
        runner.on_progress = lambda queries: bar.advance(task, queries)
        findings = study.run(runner)

    warming = f"the first {warmup:.0%} only warm the caches" if warmup else "from a cold start"
    subject = f"{log.describe()} on {directory}; {warming}."
    summary = msgspec.to_builtins(findings.outcome) | log.facts()
    if findings.sweeps:
        summary["sweeps"] = findings.sweeps
    if report is not None:
        # Only the index knows which queries are the same to it, as by their stems.
        unlimited = Replay(directory, log.searches, warmup).run(UNLIMITED).levels["result"]
        nature = summary["log"] = nature_of(log.searches, unlimited.hit_rate)
        summary["contributions"] = findings.contributions
        report.write_bytes(reports.replay_report(subject, findings, nature))
        note(f"Wrote {report}")
    if json:
        return print_json(summary)
    print(printable(subject))
    sweeps = (tables.sweep(level, sweep) for level, sweep in findings.sweeps.items())
    advice = [tables.advice(findings)] if findings.sweeps else []
    for rows in (
        *advice,
        tables.totals(findings.outcome),
        tables.levels(findings.outcome),
        *sweeps,
    ):
        print()
        print_table(rows)
    return None


@options.reads_queries
def synthesize(
    context: typer.Context,
    logs: options.Logs,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The log to write.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same log.")] = 0,
    log_format: options.LogFormat = None,
    **_: Any,
) -> None:
    """Make real queries into a synthetic log in which half the volume repeats."""
    from searchnode.ingest.queries import synthetic

    options.require_other_file(out, logs)
    log = options.read_queries(context, logs)
    note(f"Read {log.describe()}.")
    queries = synthetic.synthesize((search.q for search in log.searches), seed)
    lines = [f"{synthetic.LABEL}: real queries, made-up repetition, seed {seed}", *queries]
    out.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
    print(printable(f"Wrote a synthetic log of {counted(len(queries), 'line')} to {out}."))
