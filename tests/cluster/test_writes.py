"""A cluster that takes writes, against one node that takes the same."""

import json
import os
import random
import signal
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import httpx
import pytest

from searchnode import Client, IndexWriter
from searchnode.cluster import gathering, rebuilding
from searchnode.cluster.manifest import Manifest, shard_of
from searchnode.errors import ConflictError, DocumentError
from searchnode.index.catalog import read_catalog
from searchnode.query.summaries import is_settled
from tests.support.clusters import build, cluster, require_answers_of_one_index, write_at_random
from tests.support.logic import SCHEMA
from tests.support.processes import eventually, halt, run, serving

pytestmark = pytest.mark.slow

FIELDS = {"keywords": ["tenant", "tag"], "numbers": ["price"]}


def id_in(shard, shards=2):
    return next(id for id in map(str, count()) if shard_of(id.encode(), shards) == shard)


@pytest.fixture
def two(tmp_path):
    with (
        cluster(build(tmp_path / "two", [], 2, **FIELDS)) as running,
        Client(running.url) as client,
    ):
        yield running, client


def test_after_mixed_writes_every_kind_of_search_equals_one_nodes(tmp_path):
    with IndexWriter(tmp_path / "one", **SCHEMA):
        directory = build(tmp_path / "three", [], 3, **SCHEMA)
    with (
        cluster(directory, replicas=2, deadline=0) as running,
        serving(tmp_path / "one") as one,
        Client(running.url) as client,
        Client(one.url) as single,
    ):
        write_at_random(random.Random(0), [client, single], 3000, ids=2000)
        assert run("optimize", directory).returncode == 0
        eventually(lambda: client.stats()["segments"] == 3)
        require_answers_of_one_index(running.client, single, 3, tmp_path / "ordered", 500)


def test_a_search_finds_the_write_before_it_and_a_replica_copies_only_that(two):
    def note_segments():
        sizes.update({each.name: each.file_size for each in read_catalog(shard).segments})

    def copied():
        url = running.topology.nodes[0][0].url
        return httpx.get(f"{url}/stats", trust_env=False).json()["server"]["copied_bytes"]

    (running, client), sizes = two, {}
    shard = running.topology.manifest.paths(running.directory)[0]
    client.add({"id": f"old{n}", "text": f"fig w{n} " * 30} for n in range(9000))
    for number in range(1, 30):
        note_segments()
        client.put(number, {"text": "plum"})
        assert client.search("plum", count=True).total == number
    note_segments()
    eventually(lambda: copied() >= sum(sizes.values()))
    assert copied() == sum(sizes.values())


def test_a_search_fetches_from_the_commit_that_it_ranked(two, monkeypatch):
    async def write_first(self, result, shards):
        monkeypatch.undo()
        await gathering.asyncio.to_thread(client.delete, "a")
        return await add_documents(self, result, shards)

    _, client = two
    client.put("a", {"text": "fig"})
    add_documents = gathering.Gathering._add_documents
    monkeypatch.setattr(gathering.Gathering, "_add_documents", write_first)
    assert [hit.fields for hit in client.search("fig", 99).hits] == [{"id": "a", "text": "fig"}]
    assert client.search("fig").hits == []


def test_a_batch_is_checked_whole_and_then_reported_by_shard(two, monkeypatch):
    (running, client), batch = two, [{"id": id_in(0)}, {"id": id_in(1)}]
    with pytest.raises(DocumentError, match="line 3"):
        client.add([*batch, {"id": "x", "price": "dear"}])
    assert client.stats()["documents"] == 0
    written = running.client.post("/documents", json=[*batch, {"id": id_in(1)}]).json()
    assert [(each["shard"], each["indexed"]) for each in written["shards"]] == [(0, 1), (1, 2)]
    assert running.client.post("/documents", content=b"text,tag\nfig,a\n").json()["documents"] == 3

    monkeypatch.setattr("searchnode.cluster.writing.LONGEST_WAIT", 0)
    halt(running.topology.writers[1].pid)
    response = running.client.post("/documents", json=[each | {"tag": "late"} for each in batch])
    first, second = response.json()["shards"]
    assert (response.status_code, response.json()["error"]["code"]) == (503, "partly_written")
    assert (first["indexed"], second["error"]["code"]) == (1, "shard_down")
    assert [hit.id for hit in client.search(filter="tag:late").hits] == [id_in(0)]


def test_documents_without_ids_that_come_together_get_different_ones(two):
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(two[1].add, [[{"text": "fig"}] * 3] * 20))
    assert sorted(int(each["id"]) for each in two[1].export()) == list(range(1, 61))


def test_a_write_that_would_stop_a_rebuild_is_refused(two):
    client = two[1]
    assert client.change_settings(dates=["when"]).rebuilding
    with pytest.raises(DocumentError, match="never"):
        client.put("a", {"when": "never"})
    with pytest.raises(DocumentError, match="never"):
        client.add([{"id": id_in(0)}, {"id": id_in(1), "when": "never"}])
    assert client.stats()["documents"] == 0


def test_a_writer_that_wakes_after_it_was_replaced_undoes_nothing(two):
    running, client = two
    client.put(id := id_in(0), {"price": 1})
    halt(old := running.topology.writers[0].pid, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as thread:
        stale = thread.submit(running.client.put, f"/documents/{id}", json={"price": 2})
        eventually(lambda: client.stats()["server"]["waiting_writes"])
        running.replace_writer(0)
        assert stale.result().json()["error"]["code"] == "writer_died"
    client.put(id, {"price": 3})
    os.kill(old, signal.SIGCONT)
    for _ in range(5):  # Time for it to read what it was sent.
        client.put(id_in(1), {})
        client.patch(id, {"tag": "last"})
    assert client.document(id) == {"id": id, "price": 3, "tag": "last"}


def test_conditions_exports_and_tenants(two):
    running, client = two
    documents = [
        {
            "id": str(n),
            "tenant": "ab"[n % 2],
            "tag": "R AND D" if not n else "x",
            "text": f"marble{'ab'[n % 2]}",
        }
        for n in range(40)
    ]
    client.add(documents)
    etag = client.versioned_document(7).etag
    client.patch(7, {"price": 1}, if_match=etag)
    with pytest.raises(ConflictError):
        client.patch(7, {"price": 2}, if_match=etag)
    client.patch(7, {"price": None})
    assert sorted(client.export(), key=lambda each: int(each["id"])) == documents
    with Client(
        running.url, client.create_key(filter="tenant:a", fields=["id", "text", "tag"]).key
    ) as tenant:
        for search in {"q": "marbleb", "typos": True}, {"q": "marb", "mode": "instant"}:
            assert client.search(**search, count=True).total == 40
            found = tenant.search(**search, count=True, facets="tag", snippets=True)
            assert (found.total, "marbleb" in repr(found), "tenant" in repr(found)) == (
                20,
                False,
                False,
            )
        assert (len(list(tenant.export())), tenant.document(1)) == (20, None)
    assert client.search(filter="tag:R AND D").total == client.delete_matching("tag:R AND D") == 1


def test_a_text_that_is_taken_for_an_id_counts_only_that_document(two):
    client, other = two[1], id_in(1 - shard_of(b"sku-65", 2))
    client.add([{"id": "sku-65", "tag": "a"}, {"id": other, "text": "sku 65", "tag": "b"}])
    found = client.search("sku-65", typos=True, filter="tag:a", facets="tag", own_filter=False)
    assert ([hit.id for hit in found.hits], found.facets) == (["sku-65"], {"tag": {"a": 1}})
    assert not found.partial


@pytest.mark.parametrize("is_even", [False, True])
def test_a_facet_of_many_values_is_exact_though_the_shards_send_few(two, monkeypatch, is_even):
    (_, client), rng, sent = two, random.Random(0), []
    values = [
        f"v{rng.randrange(5000) if is_even else int(rng.paretovariate(0.25))}"
        for _ in range(20_000)
    ]
    client.add({"id": n, "tag": value[:20]} for n, value in enumerate(values))

    def noted(shards):
        sent.append((max(map(len, shards)), is_settled(shards)))
        return sent[-1][1]

    monkeypatch.setattr("searchnode.cluster.merging.is_settled", noted)
    found = client.search(facets="tag", k=0)
    counts = sorted(
        (-values.count(value), value) for value in set(values[:20_000]) if len(value) < 7
    )
    assert list(found.facets["tag"].values()) == [-count for count, _ in counts[:100]]
    assert all(values.count(value) == count for value, count in found.facets["tag"].items())
    assert (sent, found.truncated_facets) == ([(1000, not is_even)], ["tag"])


@pytest.mark.parametrize("shards", [None, 3])
def test_a_new_build_from_the_stored_documents_loses_no_write(two, shards):
    def write_until_done():
        for number in count(1):
            client.put(f"new{number}", {"text": "runs", "kind": "late"})
            client.delete(number)
            if is_done.is_set():
                break
        return number

    (running, client), is_done = two, threading.Event()
    client.add({"id": n, "text": "running", "kind": "early"} for n in range(5000))
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(write_until_done)
        try:
            assert client.change_settings(keywords=["kind"], language="english").rebuilding
            rebuilding.carry_out(running.directory)
            if shards:
                schema = Manifest.read(running.directory).schema
                running.start_published_build()
                rebuilding.rebuild(
                    running.directory, shards, schema, rebuilding.run_here, "64MB", 1, bool
                )
            running.start_published_build()
            assert client.wait_for_rebuild(60).keywords == ["kind"]
        finally:
            is_done.set()
    late = writing.result()
    assert client.search("run", facets="kind").facets == {
        "kind": {"early": 5000 - late, "late": late}
    }
    assert len(client.stats()["shards"]) == (shards or 2)


def test_a_cluster_of_the_first_release_answers_as_it_did_and_takes_writes(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures/cluster-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    answers = json.loads((tmp_path / "answers.json").read_text())
    with cluster(tmp_path / "cluster") as running, Client(running.url) as client:
        for q, scores in answers.items():
            assert {hit.id: hit.score for hit in client.search(q, 100).hits} == scores != {}
        assert client.put("new", {"text": "quince"}).documents == 61
        assert [hit.id for hit in client.search("quince").hits] == ["new"]
