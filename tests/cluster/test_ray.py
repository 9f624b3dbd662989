"""The commands, on a real Ray."""

import json
import os
import random
import secrets
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import cycle, product

import httpx
import pytest

from searchnode import Client, IndexWriter, SearchnodeError
from searchnode.errors import UnreachableError
from tests.support.clusters import build, on_ray, require_answers_of_one_index, write_at_random
from tests.support.corpora import seeded_queries
from tests.support.logic import SCHEMA
from tests.support.processes import descendants, eventually, halt, is_running, run, serving

pytestmark = on_ray
QUERIES = seeded_queries(4, 50)
IS_FULL = os.environ.get("CLUSTER_SIZE") == "full"
SHARDS = 4 if IS_FULL else 2


def index_on_ray(folder, documents, *options):
    lines = (json.dumps({"id": id, "text": " ".join(words)}) for id, words in documents)
    (folder / "documents.jsonl").write_text("\n".join(lines))
    done = run("cluster", "index", folder / "cluster", folder / "documents.jsonl", *options)
    assert done.returncode == 0, done.stderr
    return folder / "cluster"


def scores(server, q):
    answer = server.client.get("/search", params={"q": q, "count": True, "cache": False})
    return [hit["score"] for hit in answer.raise_for_status().json()["hits"]], answer.json()[
        "total"
    ]


def nodes(server):
    return [node for shard in server.client.get("/stats").json()["shards"] for node in shard]


@contextmanager
def under_load(server):
    """Yields the list that the answers go to. A failed request fails the block."""
    answers, is_over = [], threading.Event()

    def ask():
        for q in cycle(QUERIES):
            answers.append((q, scores(server, q)))
            if is_over.wait(0.002):
                return

    with ThreadPoolExecutor(3) as pool:
        askers = [pool.submit(ask) for _ in range(3)]
        try:
            eventually(lambda: answers)
            yield answers
        finally:
            is_over.set()
    for asker in askers:
        asker.result()


@pytest.fixture(scope="module")
def machines():
    """A Ray of three nodes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "token")
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
        import ray
        from ray.cluster_utils import Cluster

        machines = Cluster()
        try:
            for _ in range(3):
                machines.add_node(num_cpus=1, object_store_memory=80 << 20, include_dashboard=False)
            yield machines
        finally:
            ray.shutdown()
            machines.shutdown()


def empty_cluster(folder, machines, **schema):
    """The arguments that serve it."""
    build(folder, [], SHARDS, **schema)
    return folder, "--replicas", 2, "--workers", 2, "--address", machines.address


def test_integrators_share_nodes_that_lie_apart_and_a_new_build_fails_no_query(
    tmp_path, documents, oracle, machines
):
    joining = "--address", machines.address
    directory = index_on_ray(tmp_path, documents, "--shards", 1, *joining)
    options = directory, "--replicas", 2, "--deadline", 2, *joining
    with ExitStack() as stack:
        with serving(*options, command="cluster serve") as first, Client(first.url) as client:
            old = {node["pid"] for node in nodes(first)}
            raylets = [
                each.all_processes["raylet"][0].process.pid for each in machines.list_all_nodes()
            ]
            assert sorted(len(descendants(pid).keys() & old) for pid in raylets) == [0, 1, 1]
            server = stack.enter_context(serving(*options, command="cluster serve"))
            client.put("new", {"text": "quince"})
            eventually(lambda: server.client.get("/search?q=quince").json()["total"])
            client.delete("new")
        assert {node["pid"] for node in nodes(server) if node["is_up"]} == old

        with under_load(server), Client(server.url) as client:
            done = run("cluster", "index", directory, "--shards", 2, *joining)
            assert "6,000 documents anew" in done.stdout, done.stderr
            eventually(lambda: len(nodes(server)) == 4)
            client.change_settings(keywords=["tag"])
            assert client.wait_for_rebuild(120).keywords == ["tag"]
        eventually(lambda: not any(map(is_running, old)), 60)
        for q in QUERIES:
            hits, total, _ = oracle.page(q.split(), count=True)
            assert scores(server, q) == ([score for _, score in hits], total)
        last = [node["pid"] for node in nodes(server)]
    eventually(lambda: not any(map(is_running, last)), 60)


@pytest.mark.skipif(
    not IS_FULL, reason="CLUSTER_SIZE=full runs it; test_writes.py has a small one."
)
def test_after_many_writes_every_kind_of_search_equals_one_nodes(tmp_path, machines):
    with IndexWriter(tmp_path / "one", **SCHEMA):
        options = empty_cluster(tmp_path / "cluster", machines, **SCHEMA)
    with (
        serving(*options, command="cluster serve") as server,
        serving(tmp_path / "one") as one,
        Client(server.url) as client,
        Client(one.url) as single,
    ):
        write_at_random(random.Random(0), [client, single], 100_000, ids=20_000)
        assert run("optimize", tmp_path / "cluster").returncode == 0
        eventually(lambda: client.stats()["segments"] == SHARDS)
        require_answers_of_one_index(server.client, single, SHARDS, tmp_path / "ordered", 10_000)


def test_kills_and_pauses_lose_no_write_and_fail_no_search(tmp_path, machines):
    """Each writer raises the versions of its own documents, and at once searches for them."""

    def write_and_search(number):
        rng, acknowledged, sent, counts = random.Random(number), {}, {}, Counter()
        with Client(server.url, retries=0) as client:
            while not is_over.is_set():
                id = f"w{number}x{rng.randrange(12)}"
                sent[id] = version = sent.get(id, 0) + 1
                try:
                    client.put(id, {"text": f"owner{number} v{version}", "version": version})
                    acknowledged[id], counts["writes"] = version, counts["writes"] + 1
                except SearchnodeError as error:
                    if error.code not in ("writer_died", "unreachable"):
                        raise
                    counts[error.code] += 1
                try:
                    hits = client.search(f"owner{number}", 100).hits
                except UnreachableError:
                    counts["searches lost with a worker"] += 1
                    continue
                found = {hit.id: hit.fields["version"] for hit in hits}
                assert len(found) == len(hits)
                assert all(acknowledged.get(id, 0) <= found.get(id, 0) <= sent[id] for id in sent)
                counts["searches"] += 1
        return counts

    def victims():
        try:
            stats = server.get_anew("/stats").json()
        except httpx.TransportError:
            return None
        replicas = [node for shard in stats["shards"] for node in shard]
        workers = [
            pid for pid, line in descendants(server.process.pid).items() if "spawn_main" in line
        ]
        if all(stats["writers"]) and all(node["is_up"] for node in replicas) and len(workers) == 2:
            roles = {"writer": stats["writers"], "replica": replicas}
            return {role: [each["pid"] for each in own] for role, own in roles.items()} | {
                "worker": workers
            }
        return None

    def disturb(role, pause):
        """One that is paused for long is replaced."""
        victim, since = rng.choice(eventually(victims)[role]), time.monotonic()
        halt(victim, signal.SIGSTOP if pause else signal.SIGKILL)
        eventually(lambda: not is_running(victim) or time.monotonic() > since + (pause or 60))
        if is_running(victim):
            os.kill(victim, signal.SIGCONT)
        else:
            eventually(lambda: (now := victims()) and victim not in now[role])

    rng, is_over = random.Random(0), threading.Event()
    faults = list(product(("writer", "replica", "worker"), (None, 1, 600))) * 4
    faults = faults if IS_FULL else faults[:4] + faults[6:7]
    options = empty_cluster(tmp_path / "cluster", machines)
    with serving(*options, command="cluster serve") as server, ThreadPoolExecutor(3) as threads:
        clients = [threads.submit(write_and_search, number) for number in range(3)]
        try:
            for fault in rng.sample(faults, len(faults)):
                disturb(*fault)
        finally:
            is_over.set()
        counts = sum((each.result() for each in clients), Counter())
    print(counts)
    assert counts["searches lost with a worker"] <= 3 * sum(role == "worker" for role, _ in faults)
    assert min(counts["writes"], counts["searches"]) > 50


def test_a_damaged_shard_is_one_line(tmp_path):
    directory = build(tmp_path / "cluster", [{"id": "a", "text": "fig"}], 1)
    segment = max(directory.rglob("*"), key=lambda path: path.stat().st_size)
    segment.write_bytes(segment.read_bytes()[:-1])
    done = run("cluster", "serve", directory, "--port", 0)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert f"{segment.name} is damaged" in done.stderr
