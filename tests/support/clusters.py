"""A cluster's own parts without Ray: its tasks run here, and its nodes as processes."""

import secrets
import shutil
import socket
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest

from searchnode.cache.settings import CacheSettings
from searchnode.cluster.building import building
from searchnode.cluster.integrator import Integrator
from searchnode.cluster.manifest import Manifest, shard_path
from searchnode.cluster.messages import Topology
from searchnode.cluster.shard_node import NodeSettings, ShardNode
from searchnode.index.schema.documents import document_json
from searchnode.index.schema.settings import new_schema
from searchnode.server.access import Access
from searchnode.service.interface import Limits
from tests.support.forks import PRELOADED
from tests.support.processes import serving_here

on_ray = [
    pytest.mark.ray,
    pytest.mark.skipif(
        [name for _, name in socket.if_nameindex()] != ["lo"],
        reason="Ray opens ports, so these run only where loopback is the sole network interface. "
        "See docs/contributing.md.",
    ),
    pytest.mark.skipif(
        not find_spec("ray"), reason="Ray is not installed: scripts/install cluster"
    ),
]


def run_here(function, calls):
    for arguments in calls:
        function(*arguments)


def build(directory, documents, shards, **options):
    with building(directory, shards, new_schema(**options)) as draft:
        for document in documents:
            draft.add_json(document_json(document))
        draft.publish(run_here, "64MB", 1)
    return directory


def _run_node(shard, name, settings, pipe):
    pipe.send(ShardNode(shard, name, "127.0.0.1", settings).address())
    pipe.recv()


@contextmanager
def nodes_of(directory, replicas, settings):
    manifest = Manifest.read(directory)
    with ExitStack() as stack:
        pipes = []
        for place in range(len(manifest.shards) * replicas):
            shard, name = (
                shard_path(directory, manifest.build, place // replicas),
                secrets.token_hex(),
            )
            pipe, other_end = PRELOADED.Pipe()
            process = PRELOADED.Process(target=_run_node, args=(shard, name, settings, other_end))
            process.start()
            other_end.close()
            stack.callback(shutil.rmtree, Path(tempfile.gettempdir()) / name, ignore_errors=True)
            stack.callback(process.join)
            stack.callback(process.kill)
            pipes.append(pipe)
        addresses = [pipe.recv() for pipe in pipes]
        yield Topology(
            manifest, [addresses[i : i + replicas] for i in range(0, len(pipes), replicas)]
        )


class Cluster(NamedTuple):
    client: httpx.Client
    topology: Topology


@contextmanager
def cluster(directory, replicas=1, deadline=5, key=b""):
    access, limits = Access(key, b"", True), Limits(deadline, 64)
    settings = NodeSettings(CacheSettings(result_cache=0), None, limits, access)
    with (
        nodes_of(directory, replicas, settings) as topology,
        tempfile.TemporaryDirectory() as folder,
    ):
        topology.write(path := Path(folder) / "topology.json")
        open_service = partial(Integrator, path, CacheSettings(), key.decode())
        with serving_here(open_service, limits, access) as (_, client, _):
            yield Cluster(client, topology)
