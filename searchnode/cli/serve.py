"""searchnode serve, and searchnode demo"""

import inspect
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from searchnode.cache.settings import CacheSettings
from searchnode.cli import options
from searchnode.cli.options import DEFAULTS, setting
from searchnode.cli.output import counted, printable
from searchnode.index.writer import IndexWriter


def serve(
    context: typer.Context,
    directory: options.Directory,
    host: Annotated[str, setting("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, setting("port", "0 takes any free one.", min=0, max=65535)] = 8000,
    workers: Annotated[int, setting("workers", "Processes; one a core.", min=1, max=512)] = 1,
    result_cache: options.ResultCache = str(DEFAULTS.result_cache),
    projection_cache: options.ProjectionCache = str(DEFAULTS.projection_cache),
    block_cache: options.BlockCache = str(DEFAULTS.block_cache),
    result_policy: options.ResultPolicy = DEFAULTS.result_policy,
    projection_policy: options.ProjectionPolicy = DEFAULTS.projection_policy,
    block_policy: options.BlockPolicy = DEFAULTS.block_policy,
    projection_benefit: options.ProjectionBenefit = DEFAULTS.projection_benefit,
    query_log: Annotated[
        Path | None, setting("query-log", "Append each search, for replay.", metavar="FILE")
    ] = None,
    config: options.Config = None,
) -> None:
    """Answer searches over HTTP.

    Each option can also be a variable such as SEARCHNODE_BLOCK_CACHE, or a key in --config.
    """

    def announce(url: str, documents: int) -> None:
        message = f"Serving {counted(documents, 'document')} from {directory} at {url}"
        print(printable(message), flush=True)

    _serve(context, directory, announce)


def demo(context: typer.Context, **_: Any) -> None:
    """Index the docstrings of Python's standard library, and serve them."""
    from searchnode.demo import docstrings

    def announce(url: str, documents: int) -> None:
        print(
            f"Serving {counted(documents, 'docstring')} at {url}\n\n"
            "Open that in a browser, or try:\n"
            f"  curl '{url}/search?q=temporary+directory&k=3'\n"
            f"  curl '{url}/search?q=parse+url&fields=title&facets=package'\n"
            f"  curl {url}/documents/json.dumps\n"
            f"  curl {url}/stats\n\nCtrl-C stops it.",
            flush=True,
        )

    CacheSettings(**options.cache_options(context))  # A wrong setting should not cost a wait.
    with tempfile.TemporaryDirectory(prefix="searchnode-demo-") as directory:
        print("Indexing the docstrings of Python's standard library...", flush=True)
        with IndexWriter(
            directory, language="english", keywords=["kind", "package"], weights={"title": 2}
        ) as writer:
            for document in docstrings():
                writer.add(document)
        _serve(context, Path(directory), announce)


# Typer reads options from the signature, and the demo takes all of serve's.
_parameters = inspect.signature(serve).parameters.values()
vars(demo)["__signature__"] = inspect.Signature([p for p in _parameters if p.name != "directory"])


def _serve(context: typer.Context, directory: Path, announce: Callable[[str, int], None]) -> None:
    from searchnode.server import launch

    given = context.params
    launch.serve(
        directory,
        CacheSettings(**options.cache_options(context)),
        host=given["host"],
        port=given["port"],
        workers=given["workers"],
        query_log=given["query_log"] and Path(given["query_log"]),
        announce=announce,
    )
