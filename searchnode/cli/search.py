"""searchnode search"""

import html
import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from searchnode.base.messages import printable
from searchnode.cli.options import Command, Directory, Json, Memory
from searchnode.node import Hosting, Node
from searchnode.request import PARAMETERS, Parameter, Search, split_names
from searchnode.results import Hit, Result, parts_of

INDENT = " " * 5


def _option(parameter: Parameter) -> inspect.Parameter:
    flag = "--" + parameter.public_name.replace("_", "-")
    is_switch = parameter.kind is bool and parameter.default is not False
    flags = [f"{flag}/--no-{flag[2:]}" if is_switch else flag]
    flags += [flag[1:]] * (len(parameter.name) == 1)
    kind: Any = list[str] if parameter.kind is list else parameter.kind
    option = typer.Option(*flags, help=parameter.description, metavar=parameter.metavar)
    return inspect.Parameter(
        parameter.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=parameter.default,
        annotation=Annotated[kind | None if parameter.default is None else kind, option],
    )


def _with_search_options(command: Command) -> Command:
    directory, query, *own, _ = inspect.signature(command).parameters.values()
    given = [each for each in PARAMETERS.values() if each.name != "q" and not each.is_http_only]
    options = [*map(_option, given), *(each.replace(kind=each.KEYWORD_ONLY) for each in own)]
    vars(command)["__signature__"] = inspect.Signature([directory, query, *options])
    return command


@_with_search_options
def search(
    directory: Directory,
    query: Annotated[
        list[str] | None, typer.Argument(metavar="[QUERY]", help=PARAMETERS["q"].description)
    ] = None,
    memory: Memory = None,
    json: Json = False,
    **parameters: Any,
) -> None:
    """Print the best documents. Put a query with -word in quotes, or after --."""
    for name, value in parameters.items():
        if PARAMETERS[name].has_commas and value is not None:
            parameters[name] = split_names(",".join(value))
    search = Search(" ".join(query or "*"), **parameters)
    # One query gains nothing by warming, and would leave the caches' files behind.
    hosting = Hosting(stays_warm=False)
    with Node(directory, memory=memory, projection_cache=0, hosting=hosting) as node:
        if json:
            sys.stdout.buffer.writelines([*parts_of(node.respond(search)[0]), b"\n"])
        else:
            print(*map(printable, _lines(node.run(search), search.offset)), sep="\n")


def _lines(result: Result, offset: int) -> Iterator[str]:
    for rank, hit in enumerate(result.hits, offset + 1):
        shares = "".join(f", {term} {score:.3f}" for term, score in (hit.explain or {}).items())
        yield f"{rank:3}. {hit.id}  ({hit.score:.3f}{shares})"
        yield from (INDENT + line for line in _content(hit))
    if result.total_exact:
        yield f"{result.total:,} {'match' if result.total == 1 else 'matches'}"
    else:
        yield f"More than {result.total - 1:,} matches; --count counts them"
    if result.missing_words:
        yield f"No document has every word; these lack {result.missing_words}"
    if result.suggestion:
        yield f"Did you mean: {result.suggestion}"
    for name, counts in (result.facets or {}).items():
        more = ", and more" * (name in (result.truncated_facets or ()))
        yield f"{name}: {', '.join(f'{value} ({n:,})' for value, n in counts.items())}{more}"
    for name, stats in (result.stats or {}).items():
        yield f"{name}: {', '.join(f'{what} {value}' for what, value in stats.items())}"
    for name, buckets in (result.ranges or {}).items():
        yield f"{name}: {', '.join('from {from} ({count:,})'.format_map(b) for b in buckets)}"
    if plan := result.explain:
        blocks, postings = plan["blocks_read"], plan["postings_decoded"]
        yield f"Blocks read: {blocks:,}. Postings decoded: {postings:,}."
        for part, each in plan["disk"].items():
            yield f"{INDENT}{part}: {each['reads']:,} disk reads of {each['bytes']:,} bytes"
        for each in plan["lists"]:
            yield INDENT + "{term}: {source} of {postings:,} in segment {segment}".format_map(each)


def _content(hit: Hit) -> Iterator[str]:
    marked = [f"{name}: {text}" for name, text in (hit.highlights or {}).items()]
    marked += [] if hit.snippet is None else [hit.snippet]
    if marked:
        yield from (html.unescape(re.sub("</?mark>", "*", text)) for text in marked)
        return
    width = max(shutil.get_terminal_size((120, 0)).columns - len(INDENT), 20)
    for name, value in hit.fields.items():
        if str(value) != hit.id:
            line = " ".join(f"{name}: {value}"[: 4 * width].split())
            yield line if len(line) <= width else line[: width - 3] + "..."
