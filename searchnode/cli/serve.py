"""searchnode serve, and searchnode demo"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from searchnode.base.messages import printable
from searchnode.base.processes import holding_interrupts
from searchnode.cache.budgeted import Budgeted
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.cli import options
from searchnode.cli.options import DEFAULTS, setting
from searchnode.cli.output import counted
from searchnode.errors import SettingError
from searchnode.index.catalog import CATALOG, MANIFEST
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.writer import IndexWriter
from searchnode.metrics.counters import HELPER, WorkerMetrics
from searchnode.request import split_names

if TYPE_CHECKING:
    from searchnode.server.launch import ServerSettings


def serve(
    context: typer.Context,
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The index.", show_default=False)
    ] = None,
    data: Annotated[
        Path | None, setting("data", "Instead, serve every index in this folder.", metavar="DIR")
    ] = None,
    host: Annotated[str, setting("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, setting("port", "0 takes any free one.", min=0, max=65535)] = 8000,
    workers: Annotated[int, setting("workers", "Processes; one a core.", min=1, max=512)] = 1,
    memory: options.Memory = None,
    result_cache: options.ResultCache = str(DEFAULTS.result_cache),
    projection_cache: options.ProjectionCache = str(DEFAULTS.projection_cache),
    block_cache: options.BlockCache = str(DEFAULTS.block_cache),
    result_policy: options.ResultPolicy = DEFAULTS.result_policy,
    projection_policy: options.ProjectionPolicy = DEFAULTS.projection_policy,
    block_policy: options.BlockPolicy = DEFAULTS.block_policy,
    projection_benefit: options.ProjectionBenefit = DEFAULTS.projection_benefit,
    plan: options.Plan = None,
    query_log: Annotated[
        Path | None, setting("query-log", "Append each search, for replay.", metavar="FILE")
    ] = None,
    deadline: Annotated[
        float, setting("deadline", "Cut a search short after so long; 0 never.", metavar="SECONDS")
    ] = 5,
    queue: Annotated[
        int, setting("queue", "Requests that may wait at a worker; more get a 503.", min=1)
    ] = 512,
    cors_origin: Annotated[
        str, setting("cors-origin", "Sites whose pages may call; * for all.", metavar="URL,URL")
    ] = "",
    slow_query: Annotated[
        float, setting("slow-query", "Log the searches that take longer; 0 none.", metavar="MS")
    ] = 0,
    log_format: Annotated[str, setting("log-format", "text or json.", metavar="NAME")] = "text",
    drain: Annotated[
        float, setting("drain", "After SIGTERM, fail /readyz and serve on.", metavar="SECONDS")
    ] = 0,
    take_over: Annotated[
        bool, setting("take-over", "Replace the searchnode on this port, and lose no request.")
    ] = False,
    read_only: Annotated[bool, setting("read-only", "Refuse every write.")] = False,
    follow: Annotated[
        str | None, setting("follow", "Keep DIR a copy of that node's index.", metavar="URL")
    ] = None,
    config: options.Config = None,
) -> None:
    """Answer searches over HTTP.

    Each option can also be a variable such as SEARCHNODE_BLOCK_CACHE, or a key in --config.
    """

    def announce(url: str, documents: int) -> None:
        message = f"Serving {counted(documents, 'document')} from {directory} at {url}"
        print(printable(message), flush=True)

    if directory is not None and data is None:
        _serve(context, directory, announce)
    elif data is not None and directory is None:
        _serve_folder(context, data)
    else:
        raise SettingError("Give either an index, as DIR, or a folder of indexes, as --data DIR.")


def demo(context: typer.Context, **_: Any) -> None:
    """Index the docstrings of Python's standard library, and serve them."""
    from searchnode.cli.demo import docstrings

    def announce(url: str, documents: int) -> None:
        print(
            f"Serving {counted(documents, 'docstring')} at {url}\n\n"
            "Open that in a browser, or try:\n"
            f"  curl '{url}/search?q=temporary+directory&k=3'\n"
            f"  curl '{url}/search?q=temprary+dir&mode=instant&fields=title'\n"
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


options.take_options_of(serve, demo, without=["directory", "data", "follow"])


def server_settings(context: typer.Context) -> "ServerSettings":
    from searchnode.cli.reloading import reread
    from searchnode.server.launch import ServerSettings
    from searchnode.service.interface import Limits

    given, read_only = context.params, ""
    if given.get("follow"):
        read_only = "This node follows another. Send writes to that one."
    elif given["read_only"]:
        read_only = "This node was started with --read-only."
    config = given["config"] and Path(given["config"]).absolute()
    return ServerSettings(
        given["host"],
        given["port"],
        given["workers"],
        Limits(given["deadline"], given["queue"], read_only),
        given["query_log"] and Path(given["query_log"]),
        tuple(origin.rstrip("/") for origin in split_names(given["cors_origin"])),
        given["slow_query"],
        given["log_format"],
        given["drain"],
        given["take_over"],
        partial(reread, context, config) if config else None,
    )


def cache_settings(context: typer.Context) -> tuple[CacheSettings, CachePlan | None]:
    return CacheSettings(**options.cache_options(context)), options.read_plan(context)


def _serve(context: typer.Context, directory: Path, announce: Callable[[str, int], None]) -> None:
    with holding_interrupts():  # Within an import it can come out as any error.
        from searchnode.server.launch import bound
        from searchnode.service.node_service import NodeService

    caches, plan = cache_settings(context)
    host = Budgeted(caches, context.params["workers"])
    if plan is not None:
        sizes, held = plan.settings, plan.memory - plan.result_cache - plan.block_cache
        host = Budgeted(msgspec.structs.replace(caches, **sizes), context.params["workers"], held)
    # As objects, a plan is several times the size of what it holds.
    content, plan = plan and msgspec.json.encode(plan), None
    if leader := context.params.get("follow"):
        from searchnode.server.following import Follower

        (follower := Follower(leader, directory)).make_first_copy()
    documents = Snapshot.open(directory, host).catalog.documents
    with bound(server_settings(context)) as server:
        if leader:
            follower.start(WorkerMetrics(server.folder, HELPER).counters)
        # A copy, so that a worker that starts later gets the plan that was checked.
        copy = server.folder / "plan.json" if content else None
        if copy and content:
            copy.write_bytes(content)
        del content
        open_service = partial(NodeService.open, directory, caches, copy)
        server.run(open_service, lambda url: announce(url, documents))


def _serve_folder(context: typer.Context, folder: Path) -> None:
    with holding_interrupts():
        from searchnode.server.launch import bound
        from searchnode.service.indexes import Indexes
        from searchnode.service.listing import NAME

    def announce(url: str) -> None:
        count = sum(bool(NAME.fullmatch(each.parent.name)) for each in folder.glob(f"*/{CATALOG}"))
        indexes = f"{count:,} {'index' if count == 1 else 'indexes'}"
        print(printable(f"Serving {indexes} from {folder} at {url}"), flush=True)

    caches, plan = cache_settings(context)
    if plan is not None:
        raise SettingError("A plan is made for one index, and cannot go with --data.")
    if context.params["follow"]:
        raise SettingError("--follow copies one index. Give DIR, and the URL of /indexes/NAME.")
    if (folder / CATALOG).is_file() or (folder / MANIFEST).is_file():
        raise SettingError(f"{folder} is an index itself. --data takes a folder of indexes.")
    folder.mkdir(parents=True, exist_ok=True)
    with bound(server_settings(context)) as server:
        server.run(partial(Indexes, folder, caches), announce)
