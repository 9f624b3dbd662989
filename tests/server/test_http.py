"""One real server, over HTTP."""

import random
from urllib.parse import urlencode

import msgspec
import pytest
from fastapi.testclient import TestClient

from searchnode import Node
from searchnode.server.controls import Controls
from searchnode.server.replies import Replies
from searchnode.server.routes import context_of, create_routes
from searchnode.service.interface import Limits
from searchnode.service.node_service import NodeService
from tests.support.corpora import random_page, random_query
from tests.support.processes import serving


@pytest.fixture(scope="module")
def client(shared_index):
    with serving(shared_index) as server:
        yield server.client


def page_in(response):
    body = response.json()
    return [(hit["id"], hit["score"]) for hit in body["hits"]], body["total"], body["total_exact"]


def test_get_and_post_equal_the_oracle(client, oracle):
    rng = random.Random(3)
    for _ in range(60):
        words, page = random_query(rng), random_page(rng)
        search = {"q": " ".join(words)} | page
        assert page_in(client.get("/search", params=search)) == oracle.page(words, **page)
        assert page_in(client.post("/search", json=search)) == oracle.page(words, **page)


def test_a_long_page_is_answered_on_a_thread(client, oracle):
    assert page_in(client.get("/search?q=w0&k=3000")) == oracle.page(["w0"], k=3000)


def test_x_cache_and_fields(client, documents):
    client.delete("/caches").raise_for_status()
    urls = ["/search?q=w7+w9"] * 3 + ["/search?q=w7+w9&cache=false"]
    responses = [client.get(url) for url in urls]
    assert [response.headers["x-cache"] for response in responses] == ["miss", "hit", "hit", "miss"]
    assert len({response.content.rpartition(b"took_ms")[0] for response in responses}) == 1
    hit = responses[0].json()["hits"][0]
    stored = {"id": hit["id"], "text": " ".join(dict(documents)[hit["id"]])}
    assert hit["fields"] == client.get(f"/documents/{hit['id']}").json() == stored
    for fields, expected in [("", {}), ("text,none", {"text": stored["text"]})]:
        assert (
            client.get(f"/search?q=w7+w9&fields={fields}").json()["hits"][0]["fields"] == expected
        )


@pytest.mark.parametrize("q", ["", "absent", "%3F%21", "%FF%00", "%ED%A0%BD"])
def test_odd_queries_find_nothing(client, q):
    assert page_in(client.get(f"/search?q={q}")) == ([], 0, True)


@pytest.mark.parametrize(
    ("method", "url", "body", "status", "code"),
    [
        ("GET", "/search?q=a&limit=3", None, 400, "unknown_parameter"),
        ("GET", "/search?q=a&k=-1", None, 400, "bad_parameter"),
        ("GET", "/search?q=a&k=1&k=2", None, 400, "bad_parameter"),
        ("GET", "/search?q=a&count=maybe", None, 400, "bad_parameter"),
        ("GET", "/search?q=a&offset=2000000000", None, 400, "page_too_deep"),
        ("POST", "/search", b"", 400, "bad_json"),
        ("POST", "/search", b'{"q": "a", "k": NaN}', 400, "bad_json"),
        ("POST", "/search", b'{"q": "\\ud83d"}', 400, "bad_json"),
        ("POST", "/search", b'{"q": 7}', 400, "bad_parameter"),
        ("POST", "/search", b'{"q": "a", "k": 1e400}', 400, "bad_parameter"),
        ("POST", "/search", b'{"query": "a"}', 400, "unknown_parameter"),
        ("POST", "/search", b" " * (1 << 20) + b"{}", 413, "body_too_large"),
        ("GET", "/documents/none", None, 404, "document_not_found"),
        ("GET", "/nowhere", None, 404, "not_found"),
        ("PUT", "/search", None, 405, "method_not_allowed"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_a_code_and_a_sentence(client, method, url, body, status, code):
    response = client.request(method, url, content=body)
    error = response.json()["error"]
    assert (response.status_code, error["code"], error["message"][-1]) == (status, code, ".")


@pytest.mark.parametrize(
    ("url", "body", "cause"),
    [
        ("/search", rb'{"q":"\ud83d"}', "surrogate pair"),
        ("/search", rb'{"q":"\ud83d","k":10}', "surrogate pair"),
        ("/search/batch", rb'[{"q":"\ud83d!"}]', "surrogate pair"),
        ("/documents", rb'{"id":"\ud83d"}', "surrogate pair"),
        ("/search", rb'{"q":"\ud83d\ude42"', "truncated"),
    ],
)
def test_half_an_emoji_is_told_from_a_cut_off_body(client, url, body, cause):
    assert cause in client.post(url, content=body).json()["error"]["message"]


def test_probes_and_the_description(client):
    assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    paths = client.get("/openapi.json").json()["paths"]
    assert {"/search", "/documents", "/documents/{id}", "/caches", "/stats"} <= set(paths)
    names = [parameter["name"] for parameter in paths["/search"]["get"]["parameters"]]
    assert (
        " ".join(names) == "q k offset fields count cache mode snippets filter facets sort explain "
        "allow_partial prefix typos proximity in operators own_filter stats ranges distinct "
        "highlight"
    )


def test_the_lean_handler_equals_the_fastapi_route(client, shared_index):
    rng = random.Random(4)
    searches = [{"q": " ".join(random_query(rng))} | random_page(rng) for _ in range(30)]
    strings = [*map(urlencode, searches), "", "q=w1&k=x", "q=w1&nope=1", "q=w1&fields=text"]
    with Node(shared_index, projection_cache=0) as node:
        routes = TestClient(
            create_routes(context_of(NodeService(node, Limits(5, 9)), Replies(0), Controls(None)))
        )
        for string in strings:
            lean, routed = (each.get(f"/search?{string}") for each in (client, routes))
            assert lean.status_code == routed.status_code
            assert lean.json() | {"took_ms": 0} == routed.json() | {"took_ms": 0}


def test_a_batch_is_answered_in_order_and_a_bad_search_fails_alone(client, oracle):
    searches = [{"q": "w1 w2", "k": 2}, {"q": "w1", "filter": "a:b"}, 7, {"q": "w3", "count": True}]
    first, undeclared, number, last = client.post("/search/batch", json=searches).json()
    assert [(hit["id"], hit["score"]) for hit in first["hits"]] == oracle.page(["w1", "w2"], 2)[0]
    assert (undeclared["error"]["code"], number["error"]["code"]) == (
        "undeclared_field",
        "bad_parameter",
    )
    assert last["total"] == len(oracle.rank(["w3"]))
    for body, code in [({"q": "a"}, "bad_json"), ([{"q": ""}] * 1001, "batch_too_large")]:
        assert client.post("/search/batch", json=body).json()["error"]["code"] == code


def test_operators_and_extras_equal_the_python_api(client, shared_index):
    search = {
        "q": '"w0 w1" w9 -w2',
        "mode": "any",
        "snippets": True,
        "cache": False,
        "explain": True,
    }
    with Node(shared_index, projection_cache=0) as node:
        expected = msgspec.to_builtins(node.search(**search)) | {"took_ms": 0}
    for response in (client.get("/search", params=search), client.post("/search", json=search)):
        assert response.json() | {"took_ms": 0} == expected
    assert "<mark>" in expected["hits"][0]["snippet"]
