"""A cluster's own parts without Ray: its tasks run here, and its nodes as processes."""

import random
import secrets
import shutil
import socket
import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import msgspec
import pytest

from searchnode import IndexWriter, Node
from searchnode.api import Written
from searchnode.cache.settings import CacheSettings
from searchnode.cluster.building import building
from searchnode.cluster.integrator import Integrator
from searchnode.cluster.manifest import Manifest, shard_of
from searchnode.cluster.messages import Topology
from searchnode.cluster.rebuilding import run_here
from searchnode.cluster.shard_node import NodeSettings, ShardNode, ShardWriter
from searchnode.index.schema.documents import document_json
from searchnode.index.schema.settings import new_schema
from searchnode.server.access import Access
from searchnode.service.interface import Limits
from tests.support.corpora import random_page
from tests.support.forks import PRELOADED
from tests.support.logic import SCHEMA, random_document, random_search, text_of
from tests.support.processes import serving_here

# More completions of one prefix than a search takes, so that all shards must choose the same.
TITLE_WORDS = [
    "lantern",
    "lanterns",
    "kettle",
    "copper",
    *(f"lan{a}{b}" for a in "abcdefghi" for b in "abcdefghi"),
]
TYPED = ["lan", "lanb", "lantren", "ketle", "coper", "la", "nowhere"]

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


def build(directory, documents, shards, **options):
    with building(directory, shards, new_schema(**options)) as draft:
        for document in documents:
            draft.add_json(document_json(document))
        draft.publish(run_here, "64MB", 1)
    return directory


def _run(kind, shard, name, settings, pipe):
    pipe.send(kind(shard, name, "127.0.0.1", settings).address())
    pipe.recv()


class Cluster:
    """It does by hand what a deployment does."""

    def __init__(self, directory, replicas, settings, stack):
        self.directory, self._replicas, self._settings = directory, replicas, settings
        self._stack, self._pipes = stack, []
        self.path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "topology.json"
        self.start_published_build()

    def __iter__(self):
        return iter((self.client, self.topology))

    def start_published_build(self):
        paths = (manifest := Manifest.read(self.directory)).paths(self.directory)
        nodes = [[self._start(ShardNode, each) for _ in range(self._replicas)] for each in paths]
        writers = [self._start(ShardWriter, each) for each in paths]
        addresses = [[pipe.recv() for pipe in pipes] for pipes in (*nodes, writers)]
        self.topology = Topology(manifest, addresses[:-1], addresses[-1])
        self.topology.write(self.path)

    def replace_writer(self, shard):
        path = self.topology.manifest.paths(self.directory)[shard]
        self.topology.writers[shard] = self._start(ShardWriter, path).recv()
        self.topology.write(self.path)

    def _start(self, kind, shard):
        name, (pipe, other_end) = secrets.token_hex(), PRELOADED.Pipe()
        process = PRELOADED.Process(
            target=_run, args=(kind, shard, name, self._settings, other_end)
        )
        process.start()
        other_end.close()
        self._stack.callback(shutil.rmtree, Path(tempfile.gettempdir()) / name, ignore_errors=True)
        self._stack.callback(process.join)
        self._stack.callback(process.kill)
        self._pipes.append(pipe)
        return pipe


@contextmanager
def cluster(directory, replicas=1, deadline=5, key=b""):
    access, limits = Access(key, b"", True), Limits(deadline, 64)
    settings = NodeSettings(CacheSettings(result_cache=0), None, limits, access)
    with ExitStack() as stack:
        running = Cluster(directory, replicas, settings, stack)
        open_service = partial(Integrator, directory, running.path, CacheSettings(), key.decode())
        running.url, running.client, _ = stack.enter_context(
            serving_here(open_service, limits, access)
        )
        yield running


def write_at_random(rng, clients, count, ids):
    """The same mixed writes through each client, which must all answer alike."""

    def document():
        title = " ".join(rng.choices(TITLE_WORDS, k=rng.randint(1, 3)))
        return random_document(rng, f"sku-{rng.randrange(ids)}") | {"name": title}

    while count > 0:
        id, size = f"sku-{rng.randrange(ids)}", rng.choice([1, 10, ids // 20])
        documents, year = [document() for _ in range(size)], rng.randrange(200)
        patches = [{"id": each["id"], "year": year, "tags": None} for each in documents]
        writes = [
            (6, size, "add", [documents], {}),
            (2, size, "add", [patches], {"merge": True}),
            (1, 1, "put", [id, documents[0] | {"id": id}], {}),
            (2, 1, "delete", [id], {}),
            (1, 1, "delete_matching", [f"year:{year}"], {}),
        ]
        _, size, method, arguments, options = rng.choices(writes, [each[0] for each in writes])[0]
        outcomes = [getattr(client, method)(*arguments, **options) for client in clients]
        outcomes = [
            msgspec.structs.astuple(x)[:5] if isinstance(x, Written) else x for x in outcomes
        ]
        assert outcomes.count(outcomes[0]) == len(clients), method
        count -= size


def search_of_any_kind(rng):
    groups, excluded, parameters = random_search(rng)
    search = {"q": text_of(groups, excluded)} | parameters | random_page(rng)
    if rng.random() < 0.5:
        words = rng.choices([*TITLE_WORDS, *TYPED, "w1", "w17"], k=rng.randint(1, 4))
        search["q"] = rng.choice([" ".join(words)] * 5 + [f"sku-{rng.randrange(300)}"])
        search |= rng.choice(
            [{"mode": "instant"}, {"mode": "instant"}, {"prefix": True}, {"typos": True}]
        )
    if rng.random() < 0.4:
        search |= {"distinct": rng.choice([None, "tags"]), "highlight": "title,name"}
        search |= {"stats": "year,day", "ranges": "year:0,5", "own_filter": False}
        search |= {"sort": rng.choice([None, "day,_score"]), "proximity": rng.random() < 0.5}
    return search | {
        "fields": rng.choice([None, [], ["year", "id"]]),
        "snippets": rng.random() < 0.2,
    }


def timeless(answer):
    facets = {name: list(counts.items()) for name, counts in answer.get("facets", {}).items()}
    return answer | {"took_ms": 0, "facets": facets}


def require_answers_of_one_index(http, single, shards, folder, searches):
    """`single` is a client of one node. Its documents go in the order of the shards' ties."""
    with IndexWriter(folder, **SCHEMA) as writer:
        for document in sorted(single.export(), key=lambda d: shard_of(d["id"].encode(), shards)):
            writer.add(document)
    rng, kinds = random.Random(5), Counter()
    with Node(folder) as node:
        for search in (search_of_any_kind(rng) for _ in range(searches)):
            expected = timeless(msgspec.to_builtins(node.search(**search)))
            assert timeless(http.post("/search", json=search).json()) == expected, search
            kinds.update(name for name, value in expected.items() if value)
    assert min(kinds[name] for name in ("hits", "suggestion", "missing_words", "stats")) > 0, kinds
