"""searchnode cluster index, and searchnode cluster serve"""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from searchnode.base.messages import printable
from searchnode.cli import index as one_index
from searchnode.cli import options
from searchnode.cli import serve as one_node
from searchnode.cli.options import setting
from searchnode.cli.output import counted, note, progress_bar
from searchnode.index.catalog import MANIFEST, read_catalog
from searchnode.index.schema.settings import new_schema
from searchnode.index.writing.writer import checked_memory
from searchnode.updates.settings import checked_schema

if TYPE_CHECKING:
    from searchnode.cluster.manifest import Manifest

Address = Annotated[
    str | None, setting("address", "Of a Ray to join.  [default: start one]", metavar="HOST:PORT")
]


def index(
    context: typer.Context,
    directory: options.Directory,
    shards: Annotated[int, setting("shards", "How many.", min=1, max=512, metavar="N")],
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Without any, the cluster's stored documents."),
    ] = None,
    address: Address = None,
    **given: Any,
) -> None:
    """Split documents over shards, build those on Ray, and publish them.

    The build replaces the one before it whole, and a cluster that is serving switches over.
    From its stored documents, it also takes along the writes that are made meanwhile.
    Every machine must reach DIR by the same path.
    """
    from searchnode.cluster.building import building
    from searchnode.cluster.manifest import Manifest
    from searchnode.cluster.runtime import connected, require_ray, run_tasks

    if not files:
        return _index_anew(context, directory, shards, address)
    started = time.monotonic()
    schema = new_schema(**one_index.schema_options(context))
    size = one_index.total_size(files)
    checked_memory(given["memory"])
    require_ray()
    with building(directory, shards, schema) as build, progress_bar() as bar:
        loader = one_index.read_files(context, build, bar, size, lambda: build.added)
        bar.add_task(f"Building {counted(shards, 'shard')}", total=None)
        former = Manifest.read(directory) if (directory / MANIFEST).exists() else None
        with connected(address):
            manifest = build.publish(run_tasks, given["memory"], given["jobs"])
    summary = one_index.summarize(loader, build.added, build.added - manifest.documents, started)
    holds = f"{manifest.documents:,} in {counted(shards, 'shard')}"
    print(printable(f"{summary}. {directory} holds {holds}."))
    if former is not None:
        settings = " Its settings were not carried over." * (former.schema != schema)
        place = former.paths(directory)[0].parent
        note(f"That replaces the build before it, which stays in {place}.{settings}")
    return None


def serve(
    context: typer.Context,
    directory: options.Directory,
    replicas: Annotated[int, setting("replicas", "Nodes a shard.", min=1, max=64, metavar="N")] = 1,
    address: Address = None,
    **given: Any,
) -> None:
    """Run a node for each shard on Ray, and answer searches over all of them.

    --workers and the result cache are the integrator's. The other caches are each node's own,
    and so is --memory. Integrators that join the same Ray share the nodes.
    """
    from searchnode.cluster.integrator import Integrator
    from searchnode.cluster.manifest import Manifest
    from searchnode.cluster.runtime import connected
    from searchnode.cluster.shard_node import NodeSettings
    from searchnode.server.launch import bound

    caches, plan = one_node.cache_settings(context)
    Manifest.read(directory)
    with bound(one_node.server_settings(context)) as server, connected(address):
        from searchnode.cluster.deployment import Deployment

        access, topology = server.access, server.folder / "topology.json"
        nodes = NodeSettings(replace(caches, result_cache=0), plan, server.settings.limits, access)
        with Deployment(directory, replicas, nodes, topology).running() as manifest:
            shards = f"{counted(len(manifest.shards), 'shard')} of {counted(replicas, 'replica')}"
            message = (
                f"Serving {counted(_documents_in(directory, manifest), 'document')} in {shards}"
            )
            key = (access.api_key or access.search_key).decode()
            server.run(
                partial(Integrator, directory, topology, caches, key),
                lambda url: print(printable(f"{message} from {directory} at {url}"), flush=True),
            )


def _documents_in(directory: Path, manifest: "Manifest") -> int:
    return sum(read_catalog(shard).documents for shard in manifest.paths(directory))


def _index_anew(context: typer.Context, directory: Path, shards: int, address: str | None) -> None:
    from searchnode.cluster.manifest import Manifest
    from searchnode.cluster.rebuilding import rebuild
    from searchnode.cluster.runtime import connected, run_tasks

    started, given, former = time.monotonic(), context.params, Manifest.read(directory)
    schema = checked_schema(former.schema, one_index.schema_options(context))
    with connected(address), progress_bar() as bar:
        task = bar.add_task("Indexing anew", total=_documents_in(directory, former))
        work = run_tasks, given["memory"], given["jobs"]
        manifest = rebuild(
            directory, shards, schema, *work, lambda n: bar.update(task, completed=n)
        )
    done = f"{counted(manifest.documents, 'document')} anew in {time.monotonic() - started:.1f} s"
    print(printable(f"Indexed {done}. {directory} has {counted(shards, 'shard')}."))


options.take_options_of(one_index.index, index, without=["directory", "files"])
options.take_options_of(one_node.serve, serve, without=["directory", "data", "follow"])
