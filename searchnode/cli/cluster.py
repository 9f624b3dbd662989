"""searchnode cluster index, and searchnode cluster serve"""

import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace

from searchnode.base.messages import printable
from searchnode.cli import index as one_index
from searchnode.cli import options
from searchnode.cli import serve as one_node
from searchnode.cli.options import setting
from searchnode.cli.output import counted, progress_bar
from searchnode.index.schema.settings import new_schema
from searchnode.index.writing.writer import checked_memory

Address = Annotated[
    str | None, setting("address", "Of a Ray to join.  [default: start one]", metavar="HOST:PORT")
]


def index(
    context: typer.Context,
    shards: Annotated[int, setting("shards", "How many.", min=1, max=512, metavar="N")],
    address: Address = None,
    **given: Any,
) -> None:
    """Split documents over shards, build those on Ray, and publish them.

    The build replaces the one before it whole, and a cluster that is serving switches over.
    Every machine must reach DIR by the same path.
    """
    from searchnode.cluster.building import building
    from searchnode.cluster.runtime import connected, require_ray, run_tasks

    started, directory = time.monotonic(), Path(given["directory"])
    schema = new_schema(**one_index.schema_options(context))
    size = one_index.total_size(given["files"])
    checked_memory(given["memory"])
    require_ray()
    with building(directory, shards, schema) as build, progress_bar() as bar:
        loader = one_index.read_files(context, build, bar, size, lambda: build.added)
        bar.add_task(f"Building {counted(shards, 'shard')}", total=None)
        with connected(address):
            manifest = build.publish(run_tasks, given["memory"], given["jobs"])
    summary = one_index.summarize(loader, build.added, build.added - manifest.documents, started)
    holds = f"{manifest.documents:,} in {counted(shards, 'shard')}"
    print(printable(f"{summary}. {directory} holds {holds}."))


def serve(
    context: typer.Context,
    directory: options.Directory,
    replicas: Annotated[int, setting("replicas", "Nodes a shard.", min=1, max=64, metavar="N")] = 1,
    address: Address = None,
    **given: Any,
) -> None:
    """Run a node for each shard on Ray, and answer searches over all of them.

    --workers and the result cache are the integrator's. The other caches are each node's own.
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
            message = f"Serving {counted(manifest.documents, 'document')} in {shards}"
            server.run(
                partial(
                    Integrator, topology, caches, (access.api_key or access.search_key).decode()
                ),
                lambda url: print(printable(f"{message} from {directory} at {url}"), flush=True),
            )


options.take_options_of(one_index.index, index)
options.take_options_of(one_node.serve, serve, without=["directory", "data", "follow"])
