"""Several indexes in one server, their settings, and the finer kinds of write."""

import json
import resource
from concurrent.futures import ThreadPoolExecutor

import pytest

from searchnode import Client, IndexWriter, Node
from searchnode.errors import ConflictError, DocumentError, NoIndexError, QueryError, SettingError
from searchnode.index.catalog import read_catalog
from tests.support.processes import descendants, eventually, run, serving

pytestmark = pytest.mark.slow

PRODUCTS = [
    {"id": f"p{n}", "title": f"running shoe {n}", "brand": "abc"[n % 3], "price": n}
    for n in range(30)
]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return tmp_path_factory.mktemp("data") / "made by the server"


@pytest.fixture(scope="module")
def server(data):
    with serving("--data", data, "--workers", 2) as server:
        yield server


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, retries=0) as client:
        yield client


@pytest.fixture
def shop(client):
    client.create_index("shop", keywords=["brand"], numbers=["price"])
    client.index("shop").add(PRODUCTS)
    yield client.index("shop")
    for index in client.indexes():
        client.drop_index(index.name)


def code_of(response):
    return response.status_code, response.json()["error"]["code"]


def test_indexes_are_made_listed_swapped_and_dropped(server, client, shop, data):
    assert client.index("notes").put("n", {"text": "a running total"}).documents == 1
    assert [(i.name, i.documents) for i in client.indexes()] == [("notes", 1), ("shop", 30)]

    def totals(name):
        path = f"/indexes/{name}/search"
        return {server.get_anew(path, q="running", count=1).json().get("total") for _ in range(12)}

    assert (totals("notes"), totals("shop")) == ({1}, {30})
    client.swap_indexes("shop", "notes")
    assert (totals("notes"), totals("shop")) == ({30}, {1})
    client.drop_index("notes")
    assert totals("notes") == {None}
    assert [path.name for path in data.iterdir()] == ["shop"]
    with pytest.raises(NoIndexError, match="no index 'notes'"):
        client.swap_indexes("shop", "notes")
    client.index("notes").add(PRODUCTS[:2])
    assert totals("notes") == {2}


def test_making_an_index_again_needs_the_same_settings(server, client, shop):
    assert server.client.put("/indexes/new").status_code == 201
    assert client.create_index("shop", keywords=["brand"]).documents == 30
    with pytest.raises(ConflictError, match="other settings"):
        client.create_index("shop", keywords=["title"])
    with pytest.raises(SettingError, match=r"unknown field `keyword`.* keywords,"):
        client.create_index("other", keyword=["title"])


@pytest.mark.parametrize("name", ["%2E%2E", ".keys", "a%00", "a%20b", "é", "x" * 65, "a%0A", "-a"])
def test_a_name_is_never_a_path(server, name):
    for method, rest in ("PUT", ""), ("DELETE", ""), ("GET", "/search"), ("POST", "/documents"):
        response = server.client.request(method, f"/indexes/{name}{rest}", content=b"{}")
        assert code_of(response) == (400, "bad_index_name")


def test_a_write_that_fails_makes_no_index(server, client, data):
    assert server.client.post("/indexes/none/documents", content=b'{"id": [').status_code == 400
    for method in ("PATCH", "DELETE", "GET"):
        response = server.client.request(method, "/indexes/none/documents/a", content=b"{}")
        assert code_of(response) == (404, "index_not_found")
    assert (client.indexes(), list(data.iterdir())) == ([], [])
    assert "/indexes/NAME" in server.client.get("/search?q=a").json()["error"]["message"]


def test_a_patch_changes_only_what_it_names(server, shop):
    exact = b'{"id":"x","big":1.000000000000000000001,"size":{"w":1,"h":2},"tags":[1]}'
    server.client.put("/indexes/shop/documents/x", content=exact)
    shop.patch("x", {"size": {"w": None, "d": 3}, "tags": None, "price": 7.5})
    patched = b'{"id":"x","big":1.000000000000000000001,"size":{"h":2,"d":3},"price":7.5}'
    assert server.client.get("/indexes/shop/documents/x").content == patched
    assert [hit.id for hit in shop.search(filter="price:7.5").hits] == ["x"]
    with pytest.raises(DocumentError, match="must stay the id"):
        shop.patch("x", {"id": "y"})
    written = shop.add([{"id": "p1", "price": 99}, {"id": "p1", "new": 1}, {"id": "z"}], merge=True)
    assert shop.document("p1") == PRODUCTS[1] | {"price": 99, "new": 1}
    assert written.notes == ["1 of the patches had no document, and became one."]


def test_conditional_writes_lose_no_update(shop):
    def add_one(_):
        while True:
            document, etag = shop.versioned_document("p0")
            try:
                return shop.patch("p0", {"price": document["price"] + 1}, if_match=etag)
            except ConflictError:
                pass

    first = shop.versioned_document("p0").etag
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(add_one, range(24)))
    assert shop.document("p0")["price"] == 24
    with pytest.raises(ConflictError, match="has changed"):
        shop.delete("p0", if_match=first)
    with pytest.raises(ConflictError, match="there already"):
        shop.put("p0", {}, if_absent=True)


def test_writes_at_once_share_commits_and_a_bad_one_fails_no_other(shop, data):
    def write(number):
        batch = [
            {"id": f"n{number}"},
            {"id": f"m{number}", "price": [1, {"a": 1}][number % 5 == 0]},
        ]
        try:
            shop.add(batch)
        except DocumentError:
            return False
        return shop.document(f"m{number}") == batch[1]

    before = read_catalog(data / "shop").generation
    with ThreadPoolExecutor(16) as threads:
        assert list(threads.map(write, range(200))) == [number % 5 > 0 for number in range(200)]
    catalog = read_catalog(data / "shop")
    assert (catalog.documents, catalog.generation - before < 160) == (30 + 2 * 160, True)


def test_a_filter_deletes_and_exports(server, shop, data):
    assert list(shop.export("price:..3", ["price"])) == [{"price": n} for n in range(4)]
    assert shop.delete_matching(["brand:a OR brand:b", "price:10.."]) == 13
    left = [each for each in PRODUCTS if each["brand"] == "c" or each["price"] < 10]
    assert list(shop.export()) == left
    assert list(map(json.loads, run("export", data / "shop").stdout.splitlines())) == left
    for query in ("", "?filter=", "?filter=price:..", "?filter=brand:a&k=1", "?filter=title:shoe"):
        assert server.client.delete(f"/indexes/shop/documents{query}").status_code == 400
    assert "Deleted 4 documents" in run("delete", data / "shop", "--filter", "brand:a").stdout
    assert shop.delete_matching("*") == 13


def test_settings_change_at_once_or_by_a_rebuild(server, shop):
    response = server.client.patch("/indexes/shop/settings", json={"synonyms": [["boot", "shoe"]]})
    assert (response.status_code, shop.search("boot", count=True).total) == (200, 30)
    with pytest.raises(QueryError):
        shop.search(facets="title")
    changes = {"language": "english", "keywords": ["title"]}
    response = server.client.patch("/indexes/shop/settings", json=changes)
    assert (response.status_code, response.json()["rebuilding"]) == (202, True)
    shop.put("late", {"title": "runs"})
    assert shop.wait_for_rebuild(60).keywords == ["title"]
    assert shop.search("run", count=True, facets="title").total == 31
    assert list(shop.export()) == [*PRODUCTS, {"id": "late", "title": "runs"}]


def test_a_rebuild_that_fails_names_the_document_and_changes_nothing(shop):
    shop.change_settings(dates=["title"])
    with pytest.raises(SettingError, match="the document 'p0'"):
        shop.wait_for_rebuild(60)
    assert (shop.settings().dates, shop.put("x", {"title": "no date"}).documents) == ([], 31)
    assert shop.change_settings(dates=None).rebuild is None


def test_reindex_lets_a_server_write_meanwhile(shop, data):
    shop.add({"id": n, "title": f"filler {n} " * 20} for n in range(20_000))
    with ThreadPoolExecutor(1) as thread:
        reindexing, count = thread.submit(run, "reindex", data / "shop", "--keyword", "kind"), 0
        while not reindexing.done():
            shop.put(f"w{(count := count + 1)}", {"kind": "late"})
    assert reindexing.result().returncode == 0
    assert shop.search(facets="kind", k=0).facets == {"kind": {"late": count}}


def test_metrics_tell_indexes_apart(server, client, shop):
    client.create_index("quiet")
    client.index("busy").add(PRODUCTS[:3])
    for _ in range(9):
        server.get_anew("/indexes/busy/search", q="shoe")
    lines = {
        'searchnode_index_searches_total{index="busy"} 9.0',
        'searchnode_index_searches_total{index="quiet"} 0.0',
        'searchnode_index_documents{index="shop"} 30.0',
        "searchnode_documents 33.0",
    }
    eventually(lambda: lines <= set(server.get_anew("/metrics").text.splitlines()), 20)
    assert 'route="/search",status="200"' in server.get_anew("/metrics").text


def test_a_damaged_index_leaves_the_others_in_service(server, client, shop, data):
    client.create_index("broken")
    (data / "broken" / "catalog").write_bytes(b"rubbish")
    assert "damaged" in client.indexes()[0].error
    assert code_of(server.client.get("/indexes/broken/search")) == (500, "damaged_index")
    assert (server.client.get("/readyz").status_code, shop.search(count=True).total) == (200, 30)


@pytest.mark.in_memory
def test_more_indexes_than_files_may_be_open_take_no_thread_or_process_each(tmp_path):
    for number in range(150):
        with IndexWriter(tmp_path / f"i{number}") as writer:
            writer.add({"id": number, "text": "same words"})
    with serving("--data", tmp_path) as server, Client(server.url) as client:
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (200, 200))

        def found(number):
            return client.index(f"i{number % 150}").search("same words").hits[0].id

        with ThreadPoolExecutor(8) as threads:
            assert list(threads.map(found, range(450))) == [str(n % 150) for n in range(450)]
        assert descendants(server.process.pid) == {}
        assert {each["searches"] for each in client.stats()["indexes"].values()} == {3}


def test_slow_merges_run_in_the_background_and_keep_what_is_deleted_meanwhile(shop, data):
    alive = {each["id"] for each in PRODUCTS}
    for batch in range(14):
        words = (" ".join(f"w{n * k % 9973}" for k in range(60)) for n in range(4000))
        shop.add({"id": f"{batch}-{n}", "text": text} for n, text in enumerate(words))
        alive |= {f"{batch}-{n}" for n in range(4000)}
    most = len(read_catalog(data / "shop").segments)

    def has_merged():
        assert shop.delete(alive.pop())
        return len(read_catalog(data / "shop").segments) < min(most + 1, 10)

    eventually(has_merged)
    assert {each["id"] for each in shop.export(fields=["id"])} == alive
    with Node(data / "shop") as node:
        assert node.search(count=True).total == len(alive)
