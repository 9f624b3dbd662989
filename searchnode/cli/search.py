"""searchnode search"""

import html
import re
import shutil
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

from searchnode.base.messages import printable
from searchnode.cli.options import Directory, Json, Mode
from searchnode.node import Node
from searchnode.query.extras import extras_of, split_names
from searchnode.results import Hit, Result, parts_of

INDENT = " " * 5


def search(
    directory: Directory,
    query: Annotated[
        list[str], typer.Argument(metavar="QUERY", help='Words, "a phrase", -word, a OR b.')
    ],
    k: Annotated[int, typer.Option("--k", "-k", help="How many hits.")] = 10,
    offset: Annotated[int, typer.Option(help="How many of the best to skip.")] = 0,
    fields: Annotated[
        list[str] | None, typer.Option(help="Stored fields, with commas.  [default: all]")
    ] = None,
    count: Annotated[bool, typer.Option("--count", help="Count every match.")] = False,
    cache: Annotated[bool, typer.Option(help="As in HTTP; one search starts cold anyway.")] = True,
    mode: Mode = "all",
    filter: Annotated[
        list[str] | None, typer.Option(metavar="FIELD:VALUE", help="Or FIELD:LOW..HIGH.")
    ] = None,
    facets: Annotated[list[str] | None, typer.Option(help="Fields to count by.")] = None,
    sort: Annotated[list[str] | None, typer.Option(help="Fields; -year descends.")] = None,
    snippets: Annotated[bool, typer.Option("--snippets", help="Show the best passages.")] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show the plan and the scores.")
    ] = False,
    json: Json = False,
) -> None:
    """Print the best documents. Put a query with -word in quotes, or after --."""
    q = " ".join(query)
    names = None if fields is None else split_names(",".join(fields))
    extras = extras_of(
        mode, snippets, filter, ",".join(facets or ()), ",".join(sort or ()), explain
    )
    # One query is over before a keeper could start.
    with Node(directory, projection_cache=0) as node:
        if json:
            answer = node.engine.respond(q, k, offset, names, count, cache, extras, False)
            assert answer is not None
            sys.stdout.buffer.writelines([*parts_of(answer[0]), b"\n"])
        else:
            result = node.engine.search(q, k, offset, names, count, cache, extras)
            print(*map(printable, _lines(result, offset)), sep="\n")


def _lines(result: Result, offset: int) -> Iterator[str]:
    for rank, hit in enumerate(result.hits, offset + 1):
        shares = "".join(f", {term} {score:.3f}" for term, score in (hit.explain or {}).items())
        yield f"{rank:3}. {hit.id}  ({hit.score:.3f}{shares})"
        yield from (INDENT + line for line in _content(hit))
    if result.total_exact:
        yield f"{result.total:,} {'match' if result.total == 1 else 'matches'}"
    else:
        yield f"More than {result.total - 1:,} matches; --count counts them"
    for name, counts in (result.facets or {}).items():
        yield f"{name}: {', '.join(f'{value} ({count:,})' for value, count in counts.items())}"
    if plan := result.explain:
        blocks, postings = plan["blocks_read"], plan["postings_decoded"]
        yield f"Blocks read: {blocks:,}. Postings decoded: {postings:,}."
        for each in plan["lists"]:
            yield INDENT + "{term}: {source} of {postings:,} in segment {segment}".format_map(each)


def _content(hit: Hit) -> Iterator[str]:
    if hit.snippet is not None:
        yield html.unescape(re.sub("</?mark>", "*", hit.snippet))
        return
    width = max(shutil.get_terminal_size((120, 0)).columns - len(INDENT), 20)
    for name, value in hit.fields.items():
        if str(value) != hit.id:
            line = " ".join(f"{name}: {value}"[: 4 * width].split())
            yield line if len(line) <= width else line[: width - 3] + "..."
