"""searchnode run"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from searchnode.cli import options
from searchnode.cli.output import counted, note, progress_bar
from searchnode.errors import InputError, QueryError, SettingError
from searchnode.ingest.queries.topics import read_topics
from searchnode.node import Hosting, Node


@options.reads_queries
def run(
    context: typer.Context,
    directory: options.Directory,
    topics: Annotated[
        str, typer.Argument(metavar="TOPICS", help="TREC or XML topics, id<tab>query, CSV or JSON.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="[default: standard output]")
    ] = None,
    k: Annotated[int, typer.Option("--k", "-k", help="Hits for each topic.")] = 1000,
    mode: options.Mode = "any",
    tag: Annotated[str, typer.Option(help="The run's name, in its last column.")] = "searchnode",
    operators: Annotated[
        bool, typer.Option("--operators", help="Act on quotes, minus signs and OR in topics.")
    ] = False,
    proximity: Annotated[
        bool, typer.Option("--proximity", help="Rank close words higher.")
    ] = False,
    **_: Any,
) -> None:
    """Search for each topic of a file, and write a TREC run."""
    if tag.split() != [tag]:
        raise SettingError("The tag must be one word.")
    if out is not None:
        options.require_other_file(out, [topics])
    queries = read_topics(topics, options.layout_options(context), note)
    lines, unanswered = [], 0
    given: dict[str, Any] = {"mode": mode, "operators": operators, "proximity": proximity or None}
    node = Node(directory, result_cache=0, projection_cache=0, hosting=Hosting(stays_warm=False))
    with node, progress_bar() as bar:
        for topic, query in bar.track(queries.items(), description="Searching"):
            try:
                hits = node.search(query, k, fields=(), **given).hits
            except QueryError as error:
                raise QueryError(f"Topic {topic}: {error}") from None
            unanswered += not hits
            for rank, hit in enumerate(hits, 1):
                if hit.id.split() != [hit.id]:
                    raise InputError(
                        f"The id {hit.id[:80]!r} has a space, which a run cannot hold."
                    )
                lines.append(f"{topic} Q0 {hit.id} {rank} {hit.score:.6f} {tag}\n")
    content = "".join(lines).encode(errors="replace")
    (sys.stdout.buffer.write if out is None else out.write_bytes)(content)
    note(f"Searched for {counted(len(queries), 'topic')}; {unanswered:,} found nothing.")
