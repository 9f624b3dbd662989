"""The commands, on a real Ray."""

import json
import os
import secrets
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle

from searchnode.cluster.manifest import Manifest
from tests.support.clusters import on_ray
from tests.support.corpora import seeded_queries
from tests.support.processes import descendants, eventually, is_running, run, serving

pytestmark = on_ray
QUERIES = seeded_queries(4, 50)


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


def test_a_killed_replica_fails_no_request_and_comes_back(tmp_path, documents, oracle):
    directory = index_on_ray(tmp_path, documents, "--shards", 2)
    with serving(directory, "--replicas", 2, "--workers", 2, command="cluster serve") as server:
        family, victim = descendants(server.process.pid), nodes(server)[1]["pid"]
        assert victim in family
        with under_load(server) as answers:
            os.kill(victim, signal.SIGKILL)
            eventually(lambda: all(n["is_up"] and n["pid"] != victim for n in nodes(server)), 90)
        assert len(server.client.get("/targets").json()) == 4
        server.process.terminate()
        assert server.process.wait(60) == 0
        eventually(lambda: not any(map(is_running, family)))
    for q, answer in dict(answers).items():
        hits, total, _ = oracle.page(q.split(), count=True)
        assert answer == ([score for _, score in hits], total)


def test_on_two_ray_nodes_a_new_build_fails_no_query(tmp_path, documents, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
    import ray
    from ray.cluster_utils import Cluster

    machines = Cluster()
    try:
        for _ in range(2):
            machines.add_node(num_cpus=1, object_store_memory=80 << 20, include_dashboard=False)
        joining = ("--address", machines.address)
        directory = index_on_ray(tmp_path, documents[:500], "--shards", 1, *joining)
        options = (directory, "--replicas", 2, "--deadline", 1, *joining)
        with serving(*options, command="cluster serve") as server:
            old = [node["pid"] for node in nodes(server)]
            raylets = [
                each.all_processes["raylet"][0].process.pid for each in machines.list_all_nodes()
            ]
            assert [len(descendants(pid).keys() & old) for pid in raylets] == [1, 1]

            cached = server.client.get("/search?q=w1&k=0").json()["total"]
            with under_load(server):
                index_on_ray(tmp_path, documents[:2000], "--shards", 2, *joining)
                build = Manifest.read(directory).build
                eventually(lambda: server.client.get("/stats").json()["build"] == build, 90)
                eventually(lambda: not any(map(is_running, old)), 60)
            total = server.client.get("/search?q=w1&k=0").json()["total"]
            assert cached < total == sum("w1" in words for _, words in documents[:2000])
    finally:
        ray.shutdown()
        machines.shutdown()


def test_a_damaged_shard_is_one_line(tmp_path, documents):
    directory = index_on_ray(tmp_path, documents[:100], "--shards", 1)
    segment = max(directory.rglob("*"), key=lambda path: path.stat().st_size)
    segment.write_bytes(segment.read_bytes()[:-1])
    done = run("cluster", "serve", directory, "--port", 0)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert f"{segment.name} is damaged" in done.stderr
