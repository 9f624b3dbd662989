"""searchnode search"""

import shutil
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

from searchnode.cli.options import Directory, Json
from searchnode.cli.output import printable
from searchnode.node import Node
from searchnode.parameters import split_names
from searchnode.results import Result

INDENT = " " * 5


def search(
    directory: Directory,
    query: Annotated[list[str], typer.Argument(metavar="QUERY", help="The words to find.")],
    k: Annotated[int, typer.Option("--k", "-k", help="How many hits.")] = 10,
    offset: Annotated[int, typer.Option(help="How many of the best to skip.")] = 0,
    fields: Annotated[
        list[str] | None, typer.Option(help="Stored fields, with commas.  [default: all]")
    ] = None,
    count: Annotated[bool, typer.Option("--count", help="Count every match.")] = False,
    cache: Annotated[bool, typer.Option(help="As in HTTP; one search starts cold anyway.")] = True,
    json: Json = False,
) -> None:
    """Print the best documents that hold every word."""
    q = " ".join(query)
    names = None if fields is None else split_names(",".join(fields))
    # One query is over before a keeper could start.
    with Node(directory, projection_cache=0) as node:
        if json:
            answer = node.engine.respond(q, k, offset, names, count, cache, False)
            assert answer is not None
            sys.stdout.buffer.write(answer[0] + b"\n")
        else:
            result = node.search(q, k, offset=offset, fields=names, count=count, cache=cache)
            print(*_lines(result, offset), sep="\n")


def _lines(result: Result, offset: int) -> Iterator[str]:
    width = max(shutil.get_terminal_size((120, 0)).columns - len(INDENT), 20)
    for rank, hit in enumerate(result.hits, offset + 1):
        yield f"{rank:3}. {printable(hit.id)}  ({hit.score:.3f})"
        for name, value in hit.fields.items():
            if str(value) != hit.id:
                line = printable(" ".join(f"{name}: {value}"[: 4 * width].split()))
                yield INDENT + (line if len(line) <= width else line[: width - 3] + "...")
    if result.total_exact:
        yield f"{result.total:,} {'match' if result.total == 1 else 'matches'}"
    else:
        yield f"More than {result.total - 1:,} matches; --count counts them"
