"""The integrator over real nodes, against one index of the same documents."""

import random
import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import httpx
import msgspec
import pytest

from searchnode import IndexWriter, Node
from searchnode.cluster.manifest import shard_of
from tests.support.clusters import build, cluster, timeless
from tests.support.corpora import random_page, seeded_queries
from tests.support.logic import SCHEMA, random_document, random_search, text_of
from tests.support.processes import eventually, halt

pytestmark = pytest.mark.slow

SHARDS = 4
ODD_IDS = ["a/b?c#d", "é %41 +", "..", "line\nbreak", "7\n"]


@pytest.fixture(scope="module")
def sources():
    """With more years than a facet shows, and a word that one shard has nearly all of."""
    rng = random.Random(3)
    documents = [random_document(rng, id) for id in [*map(str, range(2500)), *ODD_IDS]]
    for document in documents:
        if rng.random() < (0.9 if shard_of(document["id"].encode(), SHARDS) == 0 else 0.01):
            document["title"] += " kiwi"
    return documents


@pytest.fixture(scope="module")
def whole(tmp_path_factory, sources):
    """In the order in which a cluster breaks ties."""
    directory = tmp_path_factory.mktemp("whole")
    with IndexWriter(directory, **SCHEMA) as writer:
        for document in sorted(sources, key=lambda d: shard_of(d["id"].encode(), SHARDS)):
            writer.add(document)
    with Node(directory) as node:
        yield node


@pytest.fixture(scope="module")
def four(tmp_path_factory, sources):
    with cluster(build(tmp_path_factory.mktemp("four"), sources, SHARDS, **SCHEMA)) as running:
        yield running.client


@pytest.fixture(scope="module")
def two(tmp_path_factory, sources):
    return build(tmp_path_factory.mktemp("two"), sources, 2, **SCHEMA)


def requests_of(client, route):
    nodes = [each["targets"][0] for each in client.get("/targets").json()]
    lines = (httpx.get(f"http://{n}/metrics", trust_env=False).text.splitlines() for n in nodes)
    return [
        sum(float(x.split()[-1]) for x in each if f'total{{route="{route}"' in x) for each in lines
    ]


def test_every_feature_equals_one_index_bit_for_bit(four, whole):
    rng = random.Random(8)
    searches = [{"q": "kiwi w1", "mode": "any"}, {"q": "w0", "facets": ["year"], "k": 0}]
    for _ in range(250):
        groups, excluded, parameters = random_search(rng)
        extra = {"fields": rng.choice([None, [], ["year", "id"]]), "snippets": rng.random() < 0.2}
        if rng.random() < 0.3:
            extra |= {"distinct": rng.choice([None, "tags"]), "highlight": "title"}
            extra |= {"stats": "year,day", "ranges": "year:0,5", "own_filter": False}
            extra |= {"sort": rng.choice([None, "day,_score"]), "proximity": rng.random() < 0.5}
        searches.append({"q": text_of(groups, excluded)} | parameters | random_page(rng) | extra)
    for search in searches:
        expected = timeless(msgspec.to_builtins(whole.search(**search)))
        for cache in ("miss", "hit"):
            response = four.post("/search", json=search)
            assert timeless(response.json()) == expected, search
            assert cache == "miss" or response.headers["x-cache"] == "hit"


def test_explain_has_each_term_and_each_shard(four, whole):
    answer = four.get("/search?q=kiwi+w1&explain=true").json()
    expected = whole.search("kiwi w1", explain=True).hits
    assert [hit["explain"] for hit in answer["hits"]] == [hit.explain for hit in expected]
    assert {each["shard"] for each in answer["explain"]["lists"]} == set(range(SHARDS))


def test_documents_are_fetched_only_for_the_page(four):
    before = sum(requests_of(four, "/shard/fetch"))
    assert len(four.get("/search?q=w1&offset=500&k=1").json()["hits"]) == 1
    assert len(four.get("/search?q=w2&fields=").json()["hits"]) == 10
    assert sum(requests_of(four, "/shard/fetch")) == before + 1


def test_a_first_page_comes_with_its_ranking_once_it_is_in_memory(four):
    def needs_no_fetch():
        before = requests_of(four, "/shard/fetch")
        hits = four.get("/search?q=w1+w2&cache=false").json()["hits"]
        assert [hit["fields"]["id"] for hit in hits] == [hit["id"] for hit in hits] != []
        return requests_of(four, "/shard/fetch") == before

    eventually(needs_no_fetch)


def test_the_other_routes(four, sources):
    for document in sources[-6:]:
        path = f"/documents/{quote(document['id'], safe='').replace('.', '%2E')}"
        assert four.get(path).json() == document
    assert four.get("/documents/none").json()["error"]["code"] == "document_not_found"
    good, deep, undeclared = four.post(
        "/search/batch", json=[{"q": "w1"}, {"q": "w1", "k": 10_001}, {"q": "w1", "sort": "x"}]
    ).json()
    assert len(good["hits"]) == 10
    assert (deep["error"]["code"], undeclared["error"]["code"]) == (
        "page_too_deep",
        "undeclared_field",
    )

    stats = four.get("/stats").json()
    assert (stats["documents"], len(stats["shards"])) == (len(sources), SHARDS)
    assert min(stats["levels"][level]["bytes"] for level in ("result", "block")) > 0
    assert "searchnode_query_latency_seconds_count" in four.get("/metrics").text
    assert [four.get(path).status_code for path in ("/", "/readyz", "/openapi.json")] == [200] * 3
    four.delete("/caches").raise_for_status()
    assert [level["bytes"] for level in four.get("/stats").json()["levels"].values()] == [0, 0, 0]


def test_a_replica_takes_no_write(four):
    node = f"http://{four.get('/targets').json()[0]['targets'][0]}"
    response = httpx.post(f"{node}/documents", json={"id": "x"}, trust_env=False)
    assert (response.status_code, response.json()["error"]["code"]) == (403, "read_only")


def test_a_replica_that_stalls_or_dies_fails_no_request(two):
    queries = seeded_queries(2, 120)
    with cluster(two, replicas=2) as (client, topology), ThreadPoolExecutor(6) as pool:

        def ask(q):
            response = client.get("/search", params={"q": q, "cache": False})
            return timeless(response.raise_for_status().json())

        expected = list(pool.map(ask, queries))
        assert min(requests_of(client, "/shard/rank")) > 0
        for node, how in [
            (topology.nodes[0][0], signal.SIGSTOP),
            (topology.nodes[1][1], signal.SIGKILL),
        ]:
            answers = pool.map(ask, queries)
            first = next(answers)
            halt(node.pid, how)
            assert [first, *answers] == expected


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_shard_that_is_down_is_named_or_marked(two, how):
    def whole_answer():
        answer = client.get("/search?q=w40&k=2000&cache=false").json()
        return not answer.get("partial") and answer.get("hits")

    with cluster(two, deadline=0.5) as (client, topology):
        every = eventually(whole_answer)  # A cold node on a busy machine can miss the deadline.
        halt(topology.nodes[1][0].pid, how)
        refused = client.get("/search?q=w40")
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert refused.json()["error"]["message"].startswith("Shard 1 is down")
        assert client.get("/readyz").status_code == 503
        for _ in range(2):
            response = client.get("/search?q=w40&allow_partial=true")
            assert response.headers["x-cache"] == "miss"
        answer = response.json()
        assert (answer["partial"], answer["missing_shards"], answer["total_exact"]) == (
            True,
            [1],
            False,
        )
        assert answer["hits"] == [hit for hit in every if not shard_of(hit["id"].encode(), 2)][:10]


def test_keys_protect_the_nodes_too(two):
    with cluster(two, key=b"secret") as (client, topology):
        url = f"{topology.nodes[0][0].url}/shard/rank"
        assert httpx.post(url, json={"q": "w1"}, trust_env=False).status_code == 401
        assert [client.get(path).status_code for path in ("/targets", "/search?q=w1")] == [401, 401]
        assert client.get("/search?q=w1", headers={"Authorization": "Bearer secret"}).json()["hits"]
